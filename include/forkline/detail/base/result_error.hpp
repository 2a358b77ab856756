// How a `result` stores its error, and which values count as errors. See result.hpp.
#pragma once

#include <forkline/errors.hpp>

#include <concepts>
#include <optional>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline::detail {

template <class E>
concept error_enum = std::is_error_code_enum_v<E> || std::same_as<E, std::errc>;

template <error_enum E>
std::error_code to_error_code(E code) noexcept {
  using std::make_error_code;
  return make_error_code(code);
}

/// What failed_with() returns.
template <class E>
struct marked_error {
  explicit marked_error(E given) : error(std::move(given)) {}
  E error;
};

/// Whether an error of type G can be passed on as an E.
template <class G, class E>
concept converts_to_error = std::is_convertible_v<G, E> || (std::same_as<E, std::error_code> &&
                                                            error_enum<std::remove_cvref_t<G>>);

/// Whether a U that is given to a result<T, E> is certainly its error. Something that converts to
/// both types is not, unless it is an E and that is a type of its own, unlike `int`.
template <class U, class T, class E, class Plain = std::remove_cvref_t<U>>
concept error_for_result =
    (std::same_as<E, std::error_code> && (std::same_as<Plain, E> || error_enum<Plain>)) ||
    (!std::same_as<E, std::error_code> && !std::same_as<Plain, T> && std::is_convertible_v<U, E> &&
     (!std::is_convertible_v<U, T> ||
      (std::same_as<Plain, E> && (std::is_class_v<E> || std::is_enum_v<E>))));

/// Whether it is certainly the value.
template <class U, class T, class E>
concept value_for_result =
    !error_for_result<U, T, E> && std::is_convertible_v<U, T> &&
    (std::same_as<E, std::error_code> || std::same_as<std::remove_cvref_t<U>, T> ||
     !std::is_convertible_v<U, E>);

// When g++ 12 moves an empty std::optional<std::string>, it can lose track of the flag and warn of
// reading the string (its bug 80635). That would fail programs that build with -Werror.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

/// An E, or nothing.
template <class E>
class error_store {
public:
  using reference = const E&;

  error_store() noexcept = default;
  explicit error_store(E error) : error_(std::move(error)) {}

  [[nodiscard]] bool is_set() const noexcept { return error_.has_value(); }
  [[nodiscard]] const E& get() const {
    if (!error_) {
      throw_usage_error("called error() on a result that holds no error: test the result first");
    }
    return *error_;
  }

private:
  std::optional<E> error_;
};

#pragma GCC diagnostic pop

/// An empty code counts as nothing. This holds the parts of the code, because constructing an empty
/// std::error_code would cost every success a call into the standard library.
template <>
class error_store<std::error_code> {
public:
  using reference = std::error_code;

  error_store() noexcept = default;
  explicit error_store(std::error_code error) noexcept
      : code_(error.value()), category_(&error.category()) {}
  template <error_enum G>
  explicit error_store(G code) noexcept : error_store(detail::to_error_code(code)) {}

  [[nodiscard]] bool is_set() const noexcept { return code_ != 0; }
  [[nodiscard]] std::error_code get() const noexcept {
    return is_set() ? std::error_code(code_, *category_) : std::error_code();
  }

private:
  int code_ = 0;
  const std::error_category* category_ = nullptr;
};

}  // namespace forkline::detail
