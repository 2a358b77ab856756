// What a trace records, and how it is exported.
#pragma once

#include <array>
#include <cstdint>
#include <source_location>
#include <span>
#include <string>
#include <vector>

namespace forkline::detail {

struct trace_event {
  /// `in_group` directly follows the `slice_began` of a slice that is not in the default group. It
  /// holds the group's name, because the group may be gone when the trace is written.
  enum class type : std::uint8_t { slice_began, in_group, slice_ended, renamed, stole, woke };

  std::int64_t time_ns = 0;
  /// The address of the runnable that was woken, or with which a time slice began. It is used only
  /// to match a wake-up with the slice that it led to.
  const void* runnable_id = nullptr;
  /// For `slice_ended`: the slice's last co_await.
  std::source_location place = {};
  std::uint16_t victim = 0;  // For `stole`: the index of the worker that the work was taken from.
  type what = type::slice_began;
  std::uint8_t name_size = 0;
  /// For `slice_began` and `renamed`: as much of the task's name as fits. For `in_group`: the
  /// same of the group's.
  std::array<char, 52> name = {};
};

/// The events of one lane (one row in a trace viewer), oldest first.
using trace_lane = std::vector<trace_event>;

/// Formats the events in Chrome's JSON trace format. There is one lane for each worker, followed by
/// one for all external threads. Times count from `start_ns`, and a time slice that has not
/// finished is cut off at `stop_ns`.
[[nodiscard]] std::string trace_to_json(std::span<const trace_lane> lanes, std::int64_t start_ns,
                                        std::int64_t stop_ns);

}  // namespace forkline::detail
