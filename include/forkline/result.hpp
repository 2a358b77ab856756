// result<T>: either a value or an error code.
#pragma once

#include <forkline/errors.hpp>

#include <concepts>
#include <optional>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline {

template <class T = void>
class result;

namespace detail {

template <class T>
inline constexpr bool is_result_v = false;
template <class T>
inline constexpr bool is_result_v<result<T>> = true;

/// result<T>, or T itself if that is already a result.
template <class T>
using as_result = std::conditional_t<is_result_v<T>, T, result<T>>;

/// Specialise this as true for a guard type, such as a lock's. Testing a temporary result of that
/// type, which would release the guard at once, then does not compile.
template <class T>
inline constexpr bool must_be_held = false;

template <class E>
concept error_enum = std::is_error_code_enum_v<E> || std::same_as<E, std::errc>;

template <class U, class T>
concept value_for_result = !std::same_as<std::remove_cvref_t<U>, result<T>> &&
                           !std::same_as<std::remove_cvref_t<U>, std::error_code> &&
                           !error_enum<std::remove_cvref_t<U>> && std::is_convertible_v<U, T>;

template <error_enum E>
std::error_code to_error_code(E code) noexcept {
  using std::make_error_code;
  return make_error_code(code);
}

[[noreturn, gnu::cold]] void throw_system_error(std::error_code error);
[[noreturn, gnu::cold]] void throw_dereferenced_failure(std::error_code error);

}  // namespace detail

/// Holds either a `T` or a std::error_code, and is used like `std::expected<T, std::error_code>`.
/// It owns its value, and is as thread-safe as `T` is.
template <class T>
class [[nodiscard]] result {
  static_assert(std::is_object_v<T> && !std::is_array_v<T>,
                "result<T> holds an object: for a reference use a pointer or std::ref");

public:
  using value_type = T;

  /// Creates a success from a `T`, or from anything that converts to one.
  template <detail::value_for_result<T> U = T>
  result(U&& value) noexcept(std::is_nothrow_constructible_v<T, U>)
      : value_(std::in_place, std::forward<U>(value)) {}

  /// Creates a success whose value is constructed in place. Use this if the value is itself an
  /// error code.
  template <class... A>
    requires std::is_constructible_v<T, A...>
  explicit result(std::in_place_t, A&&... args) : value_(std::in_place, std::forward<A>(args)...) {}

  /// Creates a failure. An empty code throws `usage_error`, because the result would have neither a
  /// value nor an error.
  result(std::error_code error) : code_(error.value()), category_(&error.category()) {
    if (!error) {
      detail::throw_usage_error(
          "made a result<T> from an empty error_code: give it a value, or a real error");
    }
  }
  template <detail::error_enum E>
  result(E code) : result(detail::to_error_code(code)) {}

  // clang-format off
  template <class U> requires(!std::same_as<U, T> && !std::is_convertible_v<result<U>, T>)
  result(const result<U>&) = delete;  // A result of another type: pass on its error() or its value.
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

  /// Returns the value. On a failure, every overload throws the error as a std::system_error.
  T& value() & { return value_or_throw(*this); }
  const T& value() const& { return value_or_throw(*this); }
  T value() && { return std::move(value_or_throw(*this)); }

  T value_or(T fallback) const& { return value_ ? *value_ : std::move(fallback); }
  T value_or(T fallback) && { return value_ ? std::move(*value_) : std::move(fallback); }

  /// Returns the error, or an empty code on success.
  std::error_code error() const noexcept {
    return category_ != nullptr ? std::error_code(code_, *category_) : std::error_code();
  }

private:
  template <class Self>
  static auto& dereference(Self& self) {
    if (!self.value_) detail::throw_dereferenced_failure(self.error());
    return *self.value_;
  }

  template <class Self>
  static auto& value_or_throw(Self& self) {
    if (!self.value_) detail::throw_system_error(self.error());
    return *self.value_;
  }

  std::optional<T> value_;
  // The parts of an error_code. Constructing an empty std::error_code would cost every success a
  // call into the standard library.
  int code_ = 0;
  const std::error_category* category_ = nullptr;
};

/// The result of an operation that has no value: either success or a std::error_code.
template <>
class [[nodiscard]] result<void> {
public:
  using value_type = void;

  result() noexcept = default;
  /// An empty code creates a success, so `return other.error();` passes on either outcome.
  result(std::error_code error) noexcept : code_(error.value()), category_(&error.category()) {}
  template <detail::error_enum E>
  result(E code) noexcept : result(detail::to_error_code(code)) {}

  template <class U>
  result(const result<U>&) = delete;  // A result of another type: pass on its error().

  explicit operator bool() const noexcept { return code_ == 0; }
  bool has_value() const noexcept { return code_ == 0; }

  /// On a failure, throws the error as a std::system_error.
  void value() const {
    if (code_ != 0) detail::throw_system_error(error());
  }

  /// Returns the error, or an empty code on success.
  std::error_code error() const noexcept {
    return code_ != 0 ? std::error_code(code_, *category_) : std::error_code();
  }

private:
  int code_ = 0;
  const std::error_category* category_ = nullptr;
};

}  // namespace forkline
