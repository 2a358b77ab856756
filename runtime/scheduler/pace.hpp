// A worker's estimates of how fast its work goes, which let it act by time yet seldom read a clock.
// Time is passed in. A wrong estimate delays something by a few of the monitor's ticks at worst.
#pragma once

#include <algorithm>
#include <utility>

#include "runtime/scheduler/tuning.hpp"

namespace forkline::detail {

/// Updates an estimate of how long something takes. Short times come in bursts, and to expect too
/// little is the worse mistake. So it rises at once, but falls by quarters.
[[nodiscard]] inline std::int64_t next_estimate(std::int64_t before_ns, std::int64_t measured_ns,
                                                std::int64_t most_ns) noexcept {
  return std::min(std::max(measured_ns, before_ns - (before_ns / 4)), most_ns);
}

/// Updates a moving average in which the newest sample counts for a quarter.
template <class T>
[[nodiscard]] T next_mean(T mean, T sample) noexcept {
  return mean + ((sample - mean) / 4);
}

/// How many joins a computation makes between two inline polls.
class inline_poll_pace {
public:
  /// Called at an inline poll. Returns the number of joins until the next.
  [[nodiscard]] std::uint32_t next_stride(std::int64_t now_ns) noexcept {
    // The estimate never falls below 3 ns, of which a quarter is 0.
    join_ns_ = next_estimate(join_ns_, (now_ns - std::exchange(last_ns_, now_ns)) / stride_,
                             tuning::batch_ns);
    stride_ = tuning::batch_ns / join_ns_;
    return static_cast<std::uint32_t>(stride_);
  }

private:
  std::int64_t join_ns_ = tuning::batch_ns;
  std::int64_t stride_ = 1;
  std::int64_t last_ns_ = 0;
};

/// Whether a worker should reserve the front of its woken_queue. A reservation saves some
/// nanoseconds in each slice, but interrupts every running thread if a thief has to end it.
class reserving_pace {
public:
  [[nodiscard]] bool should_reserve(std::int64_t now_ns, std::int64_t slice_ns,
                                    bool is_reserved) noexcept {
    if (was_wanted_ && !is_reserved) resumes_ns_ = now_ns + tuning::horizon_ns;
    was_wanted_ = slice_ns <= tuning::tiny_slice_ns && now_ns >= resumes_ns_;
    return was_wanted_;
  }

private:
  std::int64_t resumes_ns_ = 0;
  bool was_wanted_ = false;
};

/// Whether a thief that expects work should spin, looking for it many times before it parks. That
/// pays where other workers make the work, as in fork/join. A server's tasks can look the same, but
/// their next work comes from a socket, which no search finds.
class spinning_pace {
public:
  [[nodiscard]] bool should_spin() const noexcept {
    return misses_ < misses_allowed || misses_ % misses_per_retry == 0;
  }
  /// A search found work that was not there at its first look.
  void note_hit() noexcept { misses_ = 0; }
  /// A search found nothing, whether it spun or not.
  void note_miss() noexcept { ++misses_; }

private:
  /// Work that gains from spinning also misses now and then, when a phase of it ends.
  static constexpr unsigned misses_allowed = 4;
  /// After that, it spins only this rarely, to learn whether the work has changed. It is prime,
  /// so that a loop does not always meet the retry at the same step.
  static constexpr unsigned misses_per_retry = 17;

  unsigned misses_ = 0;  // In a row.
};

}  // namespace forkline::detail
