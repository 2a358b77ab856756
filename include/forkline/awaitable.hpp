// Concepts and type aliases for what can be awaited, and what awaiting it yields.
//
// Unless the function that returns it says otherwise, a forkline awaitable is lazy: it does nothing
// until it is awaited. It may be moved until then, and it runs only once. Any thread may create
// one, and a task on any worker may await it. A thread that is not a worker passes it to
// runtime::block_on() or runtime::spawn() instead.
#pragma once

#include <forkline/detail/await/foreign.hpp>
#include <forkline/detail/await/operation.hpp>

#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// A future or shared_future. Its work is already running, and its as_operation() returns an
/// operation that waits for that work.
template <class W>
concept is_running_work = requires(W&& work) { std::forward<W>(work).as_operation(); };

/// An operation that starts another one, which it refers to but does not own.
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

/// Converts any awaitable to an operation. An rvalue is moved into it, and an lvalue is borrowed.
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

/// The type that to_operation() returns for a W.
template <class W>
using operation_for = typename operation_choice<W>::type;

}  // namespace detail

/// Anything that a task can await: a task, a future, any other forkline awaitable, or an awaitable
/// that follows the standard C++ protocol.
template <class W>
concept is_awaitable = detail::is_operation<std::remove_cvref_t<W>> || detail::is_running_work<W> ||
                       detail::is_standard_awaitable<W>;

/// The type that awaiting a `W` yields.
template <is_awaitable W>
using awaited = typename detail::operation_for<W>::operation_result;

/// `awaited<W>` in a form that a tuple or vector can hold: void becomes std::monostate, and a
/// reference becomes a std::reference_wrapper.
template <is_awaitable W>
using awaited_value = detail::stored<awaited<W>>;

namespace detail {

/// Detects the mistake of passing a function where the awaitable that it returns was meant.
template <class W>
concept is_uncalled = !is_awaitable<W> && std::is_invocable_v<W&>;

}  // namespace detail
}  // namespace forkline
