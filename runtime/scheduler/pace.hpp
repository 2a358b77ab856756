// A worker's guesses of how fast its work goes, so that it can act by time yet seldom read a clock.
// A wrong guess delays something by a few of the monitor's ticks at worst.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace forkline::detail {

/// How many joins a computation makes between two glances at its worker's timers and sockets.
class glance_pace {
public:
  /// A glance costs up to a system call, so this keeps glances to 1 or 2% of the time.
  static constexpr std::int64_t period_ns = 15'000;

  /// At a glance. Returns the joins until the next.
  [[nodiscard]] std::uint32_t next_stride(std::int64_t now_ns) noexcept {
    const std::int64_t each_ns = (now_ns - std::exchange(last_ns_, now_ns)) / stride_;
    // Joins come in bursts, as a tree unwinds. So a slow one counts at once, and fast ones by
    // steps.
    join_ns_ = std::clamp(std::max(each_ns, join_ns_ - (join_ns_ / 4)), fastest_join_ns, period_ns);
    stride_ = period_ns / join_ns_;
    return static_cast<std::uint32_t>(stride_);
  }

private:
  static constexpr std::int64_t fastest_join_ns = 4;

  std::int64_t join_ns_ = period_ns;
  std::int64_t stride_ = 1;
  std::int64_t last_ns_ = 0;
};

/// How many woken jobs make enough work to wake another worker for.
class sharing_pace {
public:
  static constexpr std::size_t smallest_batch = 2;
  static constexpr std::size_t largest_batch = 256;
  /// Several times what a wake-up takes to arrive, and costs both threads.
  static constexpr std::int64_t worth_sharing_ns = 200'000;
  /// Moving a job this short to another core adds a large part to its cost, so more must be
  /// waiting.
  static constexpr std::int64_t short_turn_ns = 10'000;
  static constexpr std::int64_t worth_sharing_short_ns = 1'000'000;

  /// A worker is brisk with turns so short that they make this batch, and a poll this recent.
  static constexpr std::size_t brisk_batch = 8;
  static constexpr std::int64_t brisk_poll_ns = 1'000'000;

  /// A worker that has not slept for this long is not keeping up, however short its turns are.
  static constexpr std::int64_t saturated_after_ns = 10'000'000;

  /// The worker was asleep until now.
  void restart(std::int64_t now_ns) noexcept { since_ns_ = awake_since_ns_ = now_ns; }

  [[nodiscard]] bool is_saturated(std::int64_t now_ns) const noexcept {
    return now_ns - awake_since_ns_ >= saturated_after_ns;
  }

  /// `turns` is how many the worker has begun in all.
  void sample(std::int64_t now_ns, std::uint64_t turns) noexcept {
    if (turns == turns_) return;
    const std::int64_t each_ns = (now_ns - since_ns_) / static_cast<std::int64_t>(turns - turns_);
    turn_ns_ += (std::min(each_ns, worth_sharing_ns) - turn_ns_) / 4;
    since_ns_ = now_ns;
    turns_ = turns;
  }

  [[nodiscard]] std::int64_t turn_ns() const noexcept { return turn_ns_; }

  [[nodiscard]] std::size_t batch() const noexcept {
    const auto worth_ns = turn_ns_ < short_turn_ns ? worth_sharing_short_ns : worth_sharing_ns;
    const auto fitting = worth_ns / std::max<std::int64_t>(turn_ns_, 1);
    return std::clamp(static_cast<std::size_t>(fitting), smallest_batch, largest_batch);
  }

private:
  std::int64_t turn_ns_ = worth_sharing_ns;  // A moving average.
  std::int64_t since_ns_ = 0;
  std::int64_t awake_since_ns_ = 0;
  std::uint64_t turns_ = 0;
};

/// Whether a worker should reserve the front of its woken_queue. That saves some nanoseconds a
/// turn, and costs an interrupt of every running thread if another has to end it.
class reserving_pace {
public:
  /// Longer turns would gain under 1%, and look stuck to a thief.
  static constexpr std::int64_t longest_turn_ns = 1'000;
  /// After a thief has ended a reservation, so that it seldom has to.
  static constexpr std::int64_t rest_ns = 10'000'000;

  [[nodiscard]] bool is_wise(std::int64_t now_ns, std::int64_t turn_ns, bool is_reserved) noexcept {
    if (was_wise_ && !is_reserved) resumes_ns_ = now_ns + rest_ns;
    was_wise_ = turn_ns <= longest_turn_ns && now_ns >= resumes_ns_;
    return was_wise_;
  }

private:
  std::int64_t resumes_ns_ = 0;
  bool was_wise_ = false;
};

}  // namespace forkline::detail
