// The members that every `result` has, which make another result from it. See result.hpp.
#pragma once

#include <forkline/detail/base/result_error.hpp>

#include <concepts>
#include <functional>
#include <system_error>
#include <type_traits>
#include <utility>
#include <version>

#if __cpp_lib_expected
#include <expected>
#endif

namespace forkline {

template <class T = void, class E = std::error_code>
class result;

namespace detail {

template <class T>
inline constexpr bool is_result_v = false;
template <class T, class E>
inline constexpr bool is_result_v<result<T, E>> = true;

/// Calls `fn` with the value of a successful result, or with nothing if that is void.
template <class F, class Result>
  requires std::is_void_v<typename std::remove_cvref_t<Result>::value_type>
std::invoke_result_t<F> call_with_value(F&& fn, Result&&) {
  return std::invoke(std::forward<F>(fn));
}
template <class F, class Result>
auto call_with_value(F&& fn, Result&& good)
    -> std::invoke_result_t<F, decltype(*std::forward<Result>(good))> {
  return std::invoke(std::forward<F>(fn), *std::forward<Result>(good));
}

template <class F, class Result>
using value_call_result = std::remove_cvref_t<decltype(detail::call_with_value(
    std::declval<F>(), std::declval<Result>()))>;

/// Returns a successful `Target` that holds what `make()` returns.
template <class Target, class Make>
Target success_from(Make make) {
  if constexpr (std::is_void_v<typename Target::value_type>) {
    make();
    return Target();
  } else {
    return Target(std::in_place, make());
  }
}

/// It has a namespace to itself, so that argument-dependent lookup does not offer all of `detail`
/// to a program's own calls that take a result.
namespace result_members {

/// The members that a result has whether or not it has a value.
template <class T, class E>
class result_base {
  static_assert(std::is_object_v<E> && std::copy_constructible<E>,
                "a result's error is a value that can be copied: wrap it in std::shared_ptr");
  using self = result<T, E>;
  using error_reference = typename error_store<E>::reference;

public:
  using value_type = T;
  using error_type = E;

  /// Returns a result that holds `fn(value)`, or this result's error. `fn` takes no argument if `T`
  /// is void, and may return void.
  template <class F>
  result<value_call_result<F, const self&>, E> transform(F&& fn) const& {
    return transformed(whole(), std::forward<F>(fn));
  }
  template <class F>
  result<value_call_result<F, self>, E> transform(F&& fn) && {
    return transformed(std::move(whole()), std::forward<F>(fn));
  }

  /// Returns `fn(value)`, which is a result, or this result's error.
  template <class F>
  value_call_result<F, const self&> and_then(F&& fn) const& {
    return chained(whole(), std::forward<F>(fn));
  }
  template <class F>
  value_call_result<F, self> and_then(F&& fn) && {
    return chained(std::move(whole()), std::forward<F>(fn));
  }

  /// Returns `fn(error())`, which is a result with the same `T`, or this result's value.
  template <std::invocable<error_reference> F>
  std::invoke_result_t<F, error_reference> or_else(F&& fn) const& {
    return recovered(whole(), std::forward<F>(fn));
  }
  template <std::invocable<error_reference> F>
  std::invoke_result_t<F, error_reference> or_else(F&& fn) && {
    return recovered(std::move(whole()), std::forward<F>(fn));
  }

  /// Returns a result whose error is `fn(error())`, or that holds this result's value.
  template <std::invocable<error_reference> F>
  result<T, std::invoke_result_t<F, error_reference>> transform_error(F&& fn) const& {
    return self(whole()).transform_error(std::forward<F>(fn));
  }
  template <std::invocable<error_reference> F, class G = std::invoke_result_t<F, error_reference>>
  result<T, G> transform_error(F&& fn) && {
    return recovered(std::move(whole()), [&fn](error_reference error) {
      return result<T, G>(marked_error<G>(std::invoke(std::forward<F>(fn), error)));
    });
  }

#if __cpp_lib_expected
  operator std::expected<T, E>() const& { return self(whole()); }
  operator std::expected<T, E>() && {
    if (!whole().has_value()) return std::unexpected<E>(whole().error());
    return value_as<std::expected<T, E>>(std::move(whole()));
  }
#endif

private:
  friend self;
  result_base() = default;

  self& whole() noexcept { return static_cast<self&>(*this); }
  const self& whole() const noexcept { return static_cast<const self&>(*this); }

  template <class Target, class Self>
  static Target value_as([[maybe_unused]] Self&& good) {
    if constexpr (std::is_void_v<T>) {
      return Target();
    } else {
      return Target(std::in_place, *std::forward<Self>(good));
    }
  }

  template <class Self, class F, class Target = result<value_call_result<F, Self>, E>>
  static Target transformed(Self&& from, F&& fn) {
    if (!from.has_value()) return marked_error<E>(from.error());
    return detail::success_from<Target>(
        [&] { return detail::call_with_value(std::forward<F>(fn), std::forward<Self>(from)); });
  }

  template <class Self, class F>
  static value_call_result<F, Self> chained(Self&& from, F&& fn) {
    static_assert(is_result_v<value_call_result<F, Self>>,
                  "the function of and_then() returns a result: for a plain value use transform()");
    if (!from.has_value()) return marked_error<E>(from.error());
    return detail::call_with_value(std::forward<F>(fn), std::forward<Self>(from));
  }

  template <class Self, class F, class Target = std::invoke_result_t<F, error_reference>>
  static Target recovered(Self&& from, F&& fn) {
    static_assert(is_result_v<Target>,
                  "the function of or_else() returns a result: for a plain value use value_or()");
    if (from.has_value()) return value_as<Target>(std::forward<Self>(from));
    return std::invoke(std::forward<F>(fn), from.error());
  }
};

}  // namespace result_members
}  // namespace detail
}  // namespace forkline
