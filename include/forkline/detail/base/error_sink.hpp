// Where an exception goes when there is nobody to throw it to.
#pragma once

#include <exception>
#include <functional>
#include <memory>

namespace forkline::detail {

/// An `on_error` handler. It is shared because a future may need it after the runtime or pool that
/// it came from has been destroyed.
using error_sink = std::shared_ptr<const std::function<void(std::exception_ptr)>>;

/// Calls the handler. If there is none, or it throws, this writes to stderr instead.
void report_error(const error_sink& sink, std::exception_ptr error) noexcept;

/// Calls a user's callback if it is set, and reports whatever it throws.
template <class Hook, class... A>
void call_hook(const error_sink& sink, const Hook& hook, const A&... args) noexcept {
  try {
    if (hook) hook(args...);
  } catch (...) {
    report_error(sink, std::current_exception());
  }
}

/// Returns the exception that is being handled, or null if that is `cancelled`. A type that derives
/// from `cancelled` is a failure like any other, because a cancellation could not carry it.
[[nodiscard]] std::exception_ptr current_failure() noexcept;

/// Returns true if `error`, which is not null, is a `usage_error`.
[[nodiscard]] bool is_usage_error(const std::exception_ptr& error) noexcept;

/// Returns `Error(argument)`, or std::bad_alloc if there is no memory for its message.
template <class Error, class Argument>
[[nodiscard]] std::exception_ptr make_error(const Argument& argument) noexcept {
  try {
    return std::make_exception_ptr(Error(argument));
  } catch (...) {
    return std::current_exception();
  }
}

}  // namespace forkline::detail
