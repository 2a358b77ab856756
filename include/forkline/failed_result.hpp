// The exception that stands for a failed `result` whose error has a type of the program's own.
#pragma once

#include <forkline/detail/base/result_error.hpp>

#include <concepts>
#include <exception>
#include <stdexcept>
#include <string>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

template <class E>
std::string describe_error(const E& error) {
  if constexpr (std::derived_from<E, std::exception>) {
    return error.what();
  } else if constexpr (requires { std::string(error.message()); }) {
    return std::string(error.message());
  } else if constexpr (std::is_convertible_v<const E&, std::string>) {
    return error;
  } else if constexpr (std::is_enum_v<E> || std::is_integral_v<E>) {
    return "error " + std::to_string(static_cast<long long>(error));
  } else {
    return "an error whose type has no message()";
  }
}

}  // namespace detail

/// What value() throws, and `on_error` receives, for a failed `result<T, E>`. If `E` is
/// std::error_code, or an enum of such codes, they use std::system_error instead.
///
/// what() is the error's own what() or message(), or the error itself if it is text or a number.
template <std::copy_constructible E>
class failed_result : public std::runtime_error {
public:
  explicit failed_result(E error)
      : runtime_error(detail::describe_error(error)), error_(std::move(error)) {}

  [[nodiscard]] const E& error() const noexcept { return error_; }

private:
  E error_;
};

namespace detail {

/// Returns the exception that stands for a result's error.
template <class E>
auto exception_for(const E& error) {
  if constexpr (converts_to_error<E, std::error_code>) {
    return std::system_error(error_store<std::error_code>(error).get());
  } else {
    return failed_result<E>(error);
  }
}

/// The same as a pointer, or std::bad_alloc if there is no memory for its message.
template <class E>
[[nodiscard]] std::exception_ptr exception_ptr_for(const E& error) noexcept {
  try {
    return std::make_exception_ptr(detail::exception_for(error));
  } catch (...) {
    return std::current_exception();
  }
}

template <class E>
[[noreturn, gnu::cold, gnu::noinline]] void throw_error(const E& error) {
  throw detail::exception_for(error);
}

template <class E>
[[noreturn, gnu::cold, gnu::noinline]] void throw_dereferenced(const E& error) {
  throw usage_error("dereferenced a result that holds the error \"" +
                    std::string(detail::exception_for(error).what()) +
                    "\": test the result first, or call value() to throw the error");
}

}  // namespace detail
}  // namespace forkline
