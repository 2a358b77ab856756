// What can be awaited, and what that yields.
//
// Unless its function says otherwise, an awaitable of forkline's does nothing until it is awaited,
// may be moved until then, and runs once. Any thread may make one. A task on any worker may await
// it, and another thread passes it to runtime::block_on() or spawn().
#pragma once

#include <forkline/detail/await/foreign.hpp>
#include <forkline/detail/await/operation.hpp>

#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// A future: already running, and awaited through an operation that as_operation() makes.
template <class W>
concept is_running_work = requires(W&& work) { std::forward<W>(work).as_operation(); };

template <is_operation Op>
class borrowed_operation {
public:
  using operation_result = typename Op::operation_result;
  static constexpr bool is_primitive = Op::is_primitive;
  static constexpr bool is_skippable = Op::is_skippable;

  explicit borrowed_operation(Op& work) noexcept : work_(std::addressof(work)) {}
  [[nodiscard, gnu::always_inline]] bool start(slot<operation_result>& out) noexcept {
    return work_->start(out);
  }

private:
  Op* work_;
};

/// Moves an rvalue in, and borrows an lvalue.
template <class W>
[[gnu::always_inline]] inline auto to_operation(W&& work) {
  using plain = std::remove_cvref_t<W>;
  if constexpr (is_running_work<W>) {
    return std::forward<W>(work).as_operation();
  } else if constexpr (!is_operation<plain>) {
    return foreign_operation<W>(std::forward<W>(work));
  } else if constexpr (std::is_lvalue_reference_v<W>) {
    return borrowed_operation<plain>(work);
  } else {
    return plain(std::forward<W>(work));
  }
}

template <class W>
struct operation_choice {
  using type = foreign_operation<W>;
};
template <class W>
  requires is_running_work<W> || is_operation<std::remove_cvref_t<W>>
struct operation_choice<W> {
  using type = decltype(detail::to_operation(std::declval<W>()));
};

template <class W>
using operation_for = typename operation_choice<W>::type;

}  // namespace detail

/// A task, a future, any other awaitable of forkline's, or any standard awaitable.
template <class W>
concept is_awaitable = detail::is_operation<std::remove_cvref_t<W>> || detail::is_running_work<W> ||
                       detail::is_standard_awaitable<W>;

/// The type of `co_await W`.
template <is_awaitable W>
using awaited = typename detail::operation_for<W>::operation_result;

/// The same as an element of a tuple or vector: void is std::monostate.
template <is_awaitable W>
using awaited_value = detail::stored<awaited<W>>;

namespace detail {

/// A function that was passed where its result was meant.
template <class W>
concept is_uncalled = !is_awaitable<W> && std::is_invocable_v<W&>;

}  // namespace detail
}  // namespace forkline
