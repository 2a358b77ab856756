// A worker's estimates of how fast its work goes, which let it act by time yet seldom read a clock.
// Time is passed in. A wrong estimate delays something by a few of the monitor's ticks at worst.
#pragma once

#include <algorithm>
#include <utility>

#include "runtime/scheduler/tuning.hpp"

namespace forkline::detail {

/// How many joins a computation makes between two inline polls.
class inline_poll_pace {
public:
  /// Called at an inline poll. Returns the number of joins until the next.
  [[nodiscard]] std::uint32_t next_stride(std::int64_t now_ns) noexcept {
    const std::int64_t each_ns = (now_ns - std::exchange(last_ns_, now_ns)) / stride_;
    // Joins come in bursts as a tree unwinds. So the estimate rises at once, but falls by steps.
    join_ns_ = std::clamp(std::max(each_ns, join_ns_ - (join_ns_ / 4)), fastest_join_ns,
                          tuning::inline_poll_period_ns);
    stride_ = tuning::inline_poll_period_ns / join_ns_;
    return static_cast<std::uint32_t>(stride_);
  }

private:
  static constexpr std::int64_t fastest_join_ns = 4;

  std::int64_t join_ns_ = tuning::inline_poll_period_ns;
  std::int64_t stride_ = 1;
  std::int64_t last_ns_ = 0;
};

/// The mean length of a slice, and from it how many woken tasks are worth waking a thief for.
class sharing_pace {
public:
  /// The worker was parked until now.
  void restart(std::int64_t now_ns) noexcept { since_ns_ = awake_since_ns_ = now_ns; }

  [[nodiscard]] bool has_been_awake_long(std::int64_t now_ns) const noexcept {
    return now_ns - awake_since_ns_ >= tuning::long_awake_ns;
  }

  /// `slices` is how many the worker has begun in all.
  void sample(std::int64_t now_ns, std::uint64_t slices) noexcept {
    if (slices == slices_) return;
    const std::int64_t each_ns = (now_ns - since_ns_) / static_cast<std::int64_t>(slices - slices_);
    slice_ns_ += (std::min(each_ns, tuning::worth_sharing_ns) - slice_ns_) / 4;
    since_ns_ = now_ns;
    slices_ = slices;
  }

  [[nodiscard]] std::int64_t slice_ns() const noexcept { return slice_ns_; }

  [[nodiscard]] std::size_t batch() const noexcept {
    using namespace tuning;
    const auto worth_ns = slice_ns_ < short_slice_ns ? worth_sharing_short_ns : worth_sharing_ns;
    const auto fitting = worth_ns / std::max<std::int64_t>(slice_ns_, 1);
    return std::clamp(static_cast<std::size_t>(fitting), smallest_batch, largest_batch);
  }

private:
  std::int64_t slice_ns_ = tuning::worth_sharing_ns;  // A moving average.
  std::int64_t since_ns_ = 0;
  std::int64_t awake_since_ns_ = 0;
  std::uint64_t slices_ = 0;
};

/// Whether a worker should reserve the front of its woken_queue. A reservation saves some
/// nanoseconds in each slice, but interrupts every running thread if a thief has to end it.
class reserving_pace {
public:
  [[nodiscard]] bool should_reserve(std::int64_t now_ns, std::int64_t slice_ns,
                                    bool is_reserved) noexcept {
    if (was_wanted_ && !is_reserved) resumes_ns_ = now_ns + tuning::reservation_backoff_ns;
    was_wanted_ = slice_ns <= tuning::longest_reserving_slice_ns && now_ns >= resumes_ns_;
    return was_wanted_;
  }

private:
  std::int64_t resumes_ns_ = 0;
  bool was_wanted_ = false;
};

}  // namespace forkline::detail
