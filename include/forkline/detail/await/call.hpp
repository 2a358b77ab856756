// call_operation stores a function and its arguments. When it starts, it calls the function and, if
// that returns an awaitable, awaits it. spawn(fn, args...) and similar functions are built on it.
#pragma once

#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// Whether a function's result R still has to be awaited. A future does not count: its work is
/// already running, so it is passed on like any other value.
template <class R>
concept is_lazy = !std::is_void_v<R> && is_awaitable<R> && !is_running_work<R>;

template <class R>
struct unwrap_lazy {
  using type = without_rvalue_reference<R>;
};
template <is_lazy R>
struct unwrap_lazy<R> {
  using type = awaited<R>;
};

/// The result of calling F with exactly these argument types, and awaiting what it returns if that
/// is lazy.
template <class F, class... A>
using call_outcome = typename unwrap_lazy<std::invoke_result_t<std::decay_t<F>&, A...>>::type;

/// Whether F can be called with decayed copies of the arguments, as std::thread would call it.
template <class F, class... A>
concept takes_copies = std::is_invocable_v<std::decay_t<F>&, std::decay_t<A>...>;

/// This also has a type where F accepts only the original arguments, so that such a call reaches
/// the helpful static_assert in make_call().
template <class F, class... A>
struct outcome_of {};
template <class F, class... A>
  requires(!takes_copies<F, A...> && std::is_invocable_v<std::decay_t<F>&, A...>)
struct outcome_of<F, A...> {
  using type = call_outcome<F, A...>;
};
template <class F, class... A>
  requires takes_copies<F, A...>
struct outcome_of<F, A...> {
  using type = call_outcome<F, std::decay_t<A>...>;
};

}  // namespace detail

/// A function that can be passed, with these arguments, to spawn() and similar functions.
template <class F, class... A>
concept is_work = !is_awaitable<F> &&
                  (detail::takes_copies<F, A...> || std::is_invocable_v<std::decay_t<F>&, A...>);

/// The result of running `F` with these arguments. It is `R` both for a function that returns a
/// plain `R` and for one that returns a lazy awaitable of `R`, such as `task<R>`.
template <class F, class... A>
using outcome = typename detail::outcome_of<F, A...>::type;

namespace detail {

/// F and A must be decayed types.
template <class F, class... A>
class [[nodiscard]] call_operation final
    : public operation<call_operation<F, A...>, call_outcome<F, A...>> {
  using returned = std::invoke_result_t<F&, A...>;
  using T = call_outcome<F, A...>;

public:
  static constexpr bool is_skippable = true;

  template <class G, class... B>
  call_operation(std::in_place_t, G&& fn, B&&... args)
      : fn_(std::forward<G>(fn)), args_(std::forward<B>(args)...) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    if constexpr (is_lazy<returned>) {
      try {
        work_.emplace(make_work(std::index_sequence_for<A...>()));
      } catch (...) {
        out.set_current_exception();
        return true;
      }
      return work_->start(out);
    } else {
      out.set_from([this]() -> T { return std::apply(fn_, std::move(args_)); });
      return true;
    }
  }

private:
  static constexpr bool may_convert = sizeof...(A) != 0;

  /// An argument may be converted to a temporary, to which a reference parameter of a coroutine
  /// then binds. Calling and awaiting in one expression keeps that temporary alive.
  template <std::size_t... I>
  task<T> call_and_await(std::index_sequence<I...>) {
    if constexpr (std::is_member_function_pointer_v<F>) {
      co_return co_await or_end(call_member(std::get<I>(std::move(args_))...));
    } else {
      co_return co_await or_end(fn_(std::get<I>(std::move(args_))...));
    }
  }

  template <class Class, class Member>
  static Class* class_of(Member Class::*);

  template <class Object, class... Rest>
  task<T> call_member(Object&& object, Rest&&... rest) {
    using target = std::remove_pointer_t<decltype(class_of(fn_))>;
    if constexpr (std::is_base_of_v<target, Object>) {
      co_return co_await or_end((object.*fn_)(std::forward<Rest>(rest)...));
    } else if constexpr (requires { *object; }) {
      co_return co_await or_end(((*object).*fn_)(std::forward<Rest>(rest)...));
    } else {
      co_return co_await or_end((object.get().*fn_)(std::forward<Rest>(rest)...));
    }
  }

  template <std::size_t... I>
  auto make_work([[maybe_unused]] std::index_sequence<I...> indices) {
    if constexpr (may_convert) {
      return call_and_await(indices);
    } else {
      return detail::to_operation(fn_());
    }
  }

  using lazy_work = std::conditional_t<may_convert, task<T>, operation_for<returned>>;
  using work_storage =
      std::conditional_t<is_lazy<returned>, std::optional<lazy_work>, std::monostate>;

  [[no_unique_address]] F fn_;
  [[no_unique_address]] std::tuple<A...> args_;
  [[no_unique_address]] work_storage work_;
};

template <class... A>
constexpr bool require_copies() noexcept {
  static_assert((std::is_constructible_v<std::decay_t<A>, A> && ...),
                "forkline: a function and its arguments are copied, and one of these cannot be. "
                "Pass it with std::move, or lend it with std::ref");
  return true;
}

/// Decay-copies `fn` and `args` into a call_operation.
template <class F, class... A>
auto make_call(F&& fn, A&&... args) {
  static_assert(require_copies<F, A...>());
  static_assert(takes_copies<F, A...>,
                "forkline: arguments are copied, as std::thread copies them. To pass a reference, "
                "wrap the argument in std::ref");
  return call_operation<std::decay_t<F>, std::decay_t<A>...>(std::in_place, std::forward<F>(fn),
                                                             std::forward<A>(args)...);
}

}  // namespace detail
}  // namespace forkline
