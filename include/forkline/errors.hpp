// Error codes and exceptions.
//
// A failure of the outside world, such as a closed connection, is returned as a value in a
// `result`. A failure of a task is an exception, which reaches whoever awaits the task. Misuse of
// the library throws `usage_error` or, where throwing is impossible, aborts the program. In both
// cases the message names the mistake and the remedy.
#pragma once

#include <forkline/config.hpp>

#include <stdexcept>
#include <string_view>
#include <system_error>
#include <type_traits>

namespace forkline {

/// forkline's own error codes. `timed_out` also compares equal to std::errc::timed_out. An error
/// from the system is not translated to one of these: it keeps its errno.
enum class errc { timed_out = 1, closed, full, empty, end_of_stream, too_large };

[[nodiscard]] std::error_code make_error_code(errc code) noexcept;

/// The exception that unwinds a cancelled task. It does not derive from std::exception, so that
/// ordinary handlers do not swallow it.
struct cancelled {};

/// Thrown when the awaited work was cancelled, but the task that awaits it was not.
struct future_cancelled : std::runtime_error {
  using runtime_error::runtime_error;
};

/// Thrown by a future whose promise was destroyed before it was given a value or an exception.
struct broken_promise : std::runtime_error {
  using runtime_error::runtime_error;
};

/// Thrown when a runtime or pool refuses work, because it is full or has been shut down.
struct rejected_execution : std::runtime_error {
  using runtime_error::runtime_error;
};

/// Reports a mistake in the calling program. The message names the mistake and the remedy.
struct usage_error : std::logic_error {
  using logic_error::logic_error;
};

namespace detail {

/// Writes "forkline: " and `message` to stderr, and aborts. Use it for misuse that cannot be
/// thrown.
[[noreturn, gnu::cold]] void abort_with(std::string_view message) noexcept;

/// This is not inline, so that a check adds only one call to its caller's code.
[[noreturn, gnu::cold]] void throw_usage_error(const char* message);

}  // namespace detail
}  // namespace forkline

template <>
struct std::is_error_code_enum<forkline::errc> : std::true_type {};
