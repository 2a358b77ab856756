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
  enum class type : std::uint8_t { slice_began, slice_ended, renamed, stole, woke };

  std::int64_t time_ns = 0;
  /// Of the job that was woken, or that a turn began with. It ties the two together.
  const void* runnable_id = nullptr;
  /// At the end of a turn, its last co_await.
  std::source_location place = {};
  std::uint16_t victim = 0;
  type what = type::slice_began;
  std::uint8_t name_size = 0;
  /// The start of the task's name, at the beginning of a turn and when it changes.
  std::array<char, 52> name = {};
};

/// In order of time.
using trace_lane = std::vector<trace_event>;

/// Chrome's JSON trace format. There is a lane for each worker, and a last one for all other
/// threads. Times count from `start_ns`, and a turn that has not ended is cut off at `stop_ns`.
[[nodiscard]] std::string trace_to_json(std::span<const trace_lane> lanes, std::int64_t start_ns,
                                        std::int64_t stop_ns);

}  // namespace forkline::detail
