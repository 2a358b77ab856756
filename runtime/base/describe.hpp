// The text that dumps, stall reports and traces use for a task, a source location and a count.
#pragma once

#include "runtime/base/escape.hpp"

#include <source_location>
#include <string>
#include <string_view>

namespace forkline::detail {

/// Returns "1 task" or "2 tasks".
[[nodiscard]] inline std::string count_of(std::size_t count, std::string_view noun) {
  return std::to_string(count) + ' ' + std::string(noun) + (count == 1 ? "" : "s");
}

/// Returns false if the location is unknown, or is in forkline's internal headers.
[[nodiscard]] inline bool is_worth_showing(const std::source_location& place) noexcept {
  return place.line() != 0 &&
         std::string_view(place.file_name()).find("forkline/detail/") == std::string_view::npos;
}

[[nodiscard]] inline std::string describe_place(const std::source_location& place) {
  return std::string(place.file_name()) + ':' + std::to_string(place.line());
}

/// Describes where running code is, given the last co_await on its worker.
[[nodiscard]] inline std::string describe_progress(const std::source_location& last_await) {
  return is_worth_showing(last_await) ? "after the co_await at " + describe_place(last_await)
                                      : "before any co_await";
}

[[nodiscard]] inline std::string describe_task(std::string_view name) {
  return name.empty() ? "unnamed task" : "task " + quoted_text(name);
}

}  // namespace forkline::detail
