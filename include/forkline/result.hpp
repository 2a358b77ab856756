// result<T, E>: either a value or an error.
#pragma once

#include <forkline/detail/base/result_base.hpp>
#include <forkline/detail/base/result_error.hpp>
#include <forkline/errors.hpp>
#include <forkline/failed_result.hpp>

#include <concepts>
#include <optional>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline {

/// Returns something that converts to a failed `result` of any value type. It is needed only where
/// `error` could also be taken for the value, as in a `result<std::string, std::string>`.
template <std::copy_constructible E>
[[nodiscard]] detail::marked_error<E> failed_with(E error) {
  return detail::marked_error<E>(std::move(error));
}

namespace detail {

/// result<T>, or T itself if that is already a result.
template <class T>
using as_result = std::conditional_t<is_result_v<T>, T, result<T>>;

/// Specialise this as true for a guard type, such as a lock's. Testing a temporary result of that
/// type, which would release the guard at once, then does not compile.
template <class T>
inline constexpr bool must_be_held = false;

template <class U, class T>
concept other_than = !std::same_as<std::remove_cvref_t<U>, T>;

}  // namespace detail

/// Holds either a `T` or an error, and is used like `std::expected<T, E>`. The error is a
/// std::error_code unless `E` says otherwise. It owns its value, and is as thread-safe as `T` is.
///
/// Where the standard library has std::expected, each converts to the other implicitly.
template <class T, class E>
class [[nodiscard]] result : public detail::result_members::result_base<T, E> {
  static_assert(std::is_object_v<T> && !std::is_array_v<T>,
                "result<T> holds an object: for a reference use a pointer or std::ref");

public:
  /// Creates a success from a `T`, or from anything that converts to one and not to an `E`.
  template <detail::other_than<result> U = T>
    requires detail::value_for_result<U, T, E>
  result(U&& value) noexcept(std::is_nothrow_constructible_v<T, U>)
      : value_(std::in_place, std::forward<U>(value)) {}

  /// Creates a success whose value is constructed in place. Use this if the value could be taken
  /// for an error.
  template <class... A>
    requires std::is_constructible_v<T, A...>
  explicit result(std::in_place_t, A&&... args) : value_(std::in_place, std::forward<A>(args)...) {}

  /// Creates a failure. An empty std::error_code throws `usage_error`, because the result would
  /// have neither a value nor an error.
  template <detail::other_than<result> G>
    requires detail::error_for_result<G, T, E>
  result(G error) : error_(std::move(error)) {
    require_error();
  }
  result(std::error_code error)
    requires std::same_as<E, std::error_code>
      : error_(error) {
    require_error();
  }
  template <detail::converts_to_error<E> G>
  result(detail::marked_error<G> failure) : error_(std::move(failure.error)) {
    require_error();
  }

#if __cpp_lib_expected
  template <std::same_as<std::expected<T, E>> Expected>
  result(Expected other)
      : result(other ? result(std::in_place, *std::move(other))
                     : result(forkline::failed_with(std::move(other).error()))) {}
#endif

  // clang-format off
  template <class U, class G>
    requires(!std::same_as<result<U, G>, result> && !std::is_convertible_v<result<U, G>, T>)
  result(const result<U, G>&) = delete;  // A result of another type: pass on its error() or its value.
  // clang-format on

  explicit operator bool() const& noexcept { return value_.has_value(); }
  bool has_value() const& noexcept { return value_.has_value(); }

  // clang-format off
  explicit operator bool() const&& requires detail::must_be_held<T> = delete;  // Name the result: a temporary releases its guard at once.
  bool has_value() const&& requires detail::must_be_held<T> = delete;  // Name the result: a temporary releases its guard at once.
  // clang-format on

  /// `*` and `->` give access to the value. On a failure, they throw `usage_error`.
  T& operator*() & { return dereference(*this); }
  const T& operator*() const& { return dereference(*this); }
  T&& operator*() && { return std::move(dereference(*this)); }
  T* operator->() { return std::addressof(dereference(*this)); }
  const T* operator->() const { return std::addressof(dereference(*this)); }

  /// Returns the value. On a failure, every overload throws the error as a std::system_error or, if
  /// it is not an error code, as a `failed_result<E>`.
  T& value() & { return value_or_throw(*this); }
  const T& value() const& { return value_or_throw(*this); }
  T value() && { return std::move(value_or_throw(*this)); }

  T value_or(T fallback) const& { return value_ ? *value_ : std::move(fallback); }
  T value_or(T fallback) && { return value_ ? std::move(*value_) : std::move(fallback); }

  /// Returns the error. On success, it returns an empty code if `E` is std::error_code, and
  /// otherwise throws `usage_error`.
  typename detail::error_store<E>::reference error() const
      noexcept(std::same_as<E, std::error_code>) {
    return error_.get();
  }

private:
  void require_error() const {
    if (!error_.is_set()) {
      detail::throw_usage_error(
          "made a result<T> from an empty error_code: give it a value, or a real error");
    }
  }

  template <class Self>
  static auto& dereference(Self& self) {
    if (!self.value_) detail::throw_dereferenced(self.error());
    return *self.value_;
  }

  template <class Self>
  static auto& value_or_throw(Self& self) {
    if (!self.value_) detail::throw_error(self.error());
    return *self.value_;
  }

  std::optional<T> value_;
  detail::error_store<E> error_;
};

/// The result of an operation that has no value: either success or an error.
template <class E>
class [[nodiscard]] result<void, E> : public detail::result_members::result_base<void, E> {
public:
  result() noexcept = default;
  /// An empty std::error_code creates a success, so `return other.error();` passes on either
  /// outcome.
  result(E error) noexcept(std::is_nothrow_move_constructible_v<E>) : error_(std::move(error)) {}
  template <detail::other_than<result> G>
    requires detail::error_for_result<G, void, E>
  result(G error) noexcept(std::same_as<E, std::error_code>) : error_(std::move(error)) {}
  template <detail::converts_to_error<E> G>
  result(detail::marked_error<G> failure) : error_(std::move(failure.error)) {}

#if __cpp_lib_expected
  template <std::same_as<std::expected<void, E>> Expected>
  result(Expected other) : result(other ? result() : result(std::move(other).error())) {}
#endif

  template <class U, class G>
  result(const result<U, G>&) = delete;  // A result of another type: pass on its error().

  explicit operator bool() const noexcept { return !error_.is_set(); }
  bool has_value() const noexcept { return !error_.is_set(); }

  /// On a failure, throws the error as the general result's value() does.
  void value() const {
    if (error_.is_set()) detail::throw_error(error());
  }

  /// Returns the error. On success, it returns an empty code if `E` is std::error_code, and
  /// otherwise throws `usage_error`.
  typename detail::error_store<E>::reference error() const
      noexcept(std::same_as<E, std::error_code>) {
    return error_.get();
  }

private:
  detail::error_store<E> error_;
};

}  // namespace forkline
