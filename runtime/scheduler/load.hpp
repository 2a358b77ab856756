// A worker's one record of how busy it is, and what follows from it for thieves and the monitor.
//
// The worker writes it, the monitor corrects it, and any thread may read it. Every access is
// relaxed: these figures steer decisions, and publish no other data. Time is passed in.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include "runtime/scheduler/pace.hpp"

namespace forkline::detail {

class worker_load {
public:
  // The worker only, but for expect_long_waits().

  /// The worker starts to run, or returns from parking.
  void wake(std::int64_t now_ns) noexcept {
    since_ns_ = awake_since_ns_ = now_ns;
    store_relaxed(is_saturated_, false);
  }
  /// The time since the last sample went into searching, and not into slices.
  void skip_to(std::int64_t now_ns) noexcept { since_ns_ = now_ns; }
  /// This span went into the driver. It may overlap the previous one, and end after the time that
  /// the next sample is given.
  void skip(std::int64_t from_ns, std::int64_t to_ns) noexcept {
    since_ns_ += to_ns - std::max(from_ns, std::exchange(skipped_to_ns_, to_ns));
  }

  /// Measures the slices since the last call. `queued` is how many tasks are waiting to start or to
  /// go on, including the one that will run next.
  void sample(std::int64_t now_ns, std::size_t queued) noexcept {
    now_ns = std::max(now_ns, skipped_to_ns_);
    store_relaxed(is_saturated_, now_ns - awake_since_ns_ >= tuning::horizon_ns);
    const std::uint64_t begun = load_relaxed(slices);
    if (const std::uint64_t count = begun - std::exchange(sampled_slices_, begun); count != 0) {
      // A sample counts by its time, because so does the chance of queueing behind such a slice.
      const auto span_ns = static_cast<float>(now_ns - std::exchange(since_ns_, now_ns));
      const float each_ns = std::min(span_ns / static_cast<float>(count), float{longest_ns});
      mean_ns_ += (each_ns - mean_ns_) * span_ns / (span_ns + longest_ns);
    }
    publish(queued);
  }

  /// Records how long a slice went on while a task was queued behind it.
  void sample_wait(std::int64_t wait_ns) noexcept {
    wait_ns_ = next_estimate(wait_ns_, wait_ns, longest_ns);
    if (wait_ns_ >= tuning::wake_up_ns) store_relaxed(tasks_kept_, 0U);
  }

  /// A thief expects of the `stolen` tasks what their worker did.
  void adopt(const worker_load& victim, std::size_t stolen) noexcept {
    mean_ns_ = static_cast<float>(victim.slice_ns());
    if (victim.tasks_kept() == 0) wait_ns_ = std::max(wait_ns_, tuning::wake_up_ns);
    publish(stolen);
  }

  /// The monitor has found the worker in a long slice, whatever the record said. This lasts until
  /// the worker's next sample.
  void expect_long_waits() noexcept {
    store_relaxed(slice_ns_, longest_ns);
    store_relaxed(woken_to_share_, 2U);
    store_relaxed(tasks_kept_, 0U);
  }

  // Any thread.

  /// The mean length of a slice.
  [[nodiscard]] std::int64_t slice_ns() const noexcept { return load_relaxed(slice_ns_); }
  /// How many woken tasks make enough work to wake a thief for.
  [[nodiscard]] std::size_t woken_to_share() const noexcept {
    return load_relaxed(woken_to_share_);
  }
  /// How many queued tasks the worker will get to sooner than a thief could. It is 1, or else 0 if
  /// its tasks go on working after they queue another, or a long slice was picked ahead of one.
  [[nodiscard]] std::size_t tasks_kept() const noexcept { return load_relaxed(tasks_kept_); }
  /// Whether it has not parked for so long that it is not keeping up, however short its slices are.
  [[nodiscard]] bool is_saturated() const noexcept { return load_relaxed(is_saturated_); }
  [[nodiscard]] bool has_short_slices() const noexcept { return slice_ns() < tuning::wake_up_ns; }

  /// Whether it is in a long slice. A worker that gets through its queues polls more often.
  [[nodiscard]] bool is_late(std::int64_t now_ns) const noexcept {
    return now_ns - load_relaxed(last_poll_ns) >= tuning::tick_ns / 2;
  }
  /// Whether it has been late for a whole tick, and so has ignored a preemption request.
  [[nodiscard]] bool is_stuck(std::int64_t now_ns) const noexcept {
    return is_late(now_ns - tuning::tick_ns);
  }
  /// Whether it is awake, its slices are short, and it has polled about as recently as `asking`. It
  /// will then soon get to whatever it has queued.
  [[nodiscard]] bool will_catch_up_soon(const worker_load& asking) const noexcept {
    return !load_relaxed(is_parked) && has_short_slices() &&
           load_relaxed(asking.last_poll_ns) - load_relaxed(last_poll_ns) < tuning::tick_ns;
  }

  std::atomic<std::uint64_t> slices{0};  // How many it has begun. This numbers the current one.
  std::atomic<std::int64_t> last_poll_ns{0};
  std::atomic<bool> is_parked{false};

private:
  /// Longer times change no decision, and would only take longer to forget.
  static constexpr std::int64_t longest_ns = 4 * tuning::wake_up_ns;

  void publish(std::size_t queued) noexcept {
    store_relaxed(slice_ns_, static_cast<std::int64_t>(mean_ns_));
    store_relaxed(woken_to_share_, woken_to_share(slice_ns()));
    const bool waits_long = wait_ns_ >= tuning::wake_up_ns || (queued > 1 && !has_short_slices());
    store_relaxed(tasks_kept_, waits_long ? 0U : 1U);
  }

  /// Two slices are worth sharing if each takes as long as a wake-up. The shorter they are, the
  /// more of the gain goes into moving them to another core, so the number rises steeply, with the
  /// fourth power. It stops at a few polls' worth, which is where a queue is no longer a burst.
  [[nodiscard]] static std::uint32_t woken_to_share(std::int64_t slice_ns) noexcept {
    const float ratio = tuning::wake_up_ns / static_cast<float>(slice_ns + 1);
    return 2 + static_cast<std::uint32_t>(
                   std::min(ratio * ratio * ratio * ratio, float{4 * tuning::picks_per_poll}));
  }

  std::atomic<bool> is_saturated_{false};
  std::atomic<std::uint32_t> tasks_kept_{1};
  std::atomic<std::uint32_t> woken_to_share_{2};
  std::atomic<std::int64_t> slice_ns_{longest_ns};

  // The worker only.
  float mean_ns_ = longest_ns;
  std::int64_t wait_ns_ = 0;
  std::int64_t since_ns_ = 0;
  std::int64_t skipped_to_ns_ = 0;
  std::int64_t awake_since_ns_ = 0;
  std::uint64_t sampled_slices_ = 0;
};

}  // namespace forkline::detail
