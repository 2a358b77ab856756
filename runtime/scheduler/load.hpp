// What a worker tells thieves and the monitor about how busy it is.
//
// Only the worker writes, and any thread may read. Every access is relaxed: these figures steer
// decisions, and publish no other data.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include "runtime/scheduler/pace.hpp"

namespace forkline::detail {

class worker_load {
public:
  /// The worker starts to run, or returns from parking.
  void wake(std::int64_t now_ns) noexcept {
    pace_.restart(now_ns);
    store_relaxed(has_been_awake_long_, false);
  }

  /// Measures the slices since the last call, and returns their moving average.
  std::int64_t sample(std::int64_t now_ns) noexcept {
    pace_.sample(now_ns, load_relaxed(slices));
    store_relaxed(has_been_awake_long_, pace_.has_been_awake_long(now_ns));
    store_relaxed(batch_to_share_, pace_.batch());
    return pace_.slice_ns();
  }

  /// How many woken tasks make enough work to wake a thief for.
  [[nodiscard]] std::size_t batch_to_share() const noexcept {
    return load_relaxed(batch_to_share_);
  }
  [[nodiscard]] bool has_been_awake_long() const noexcept {
    return load_relaxed(has_been_awake_long_);
  }
  /// Whether it has been awake for long with slices of some tens of microseconds at most, which
  /// means requests and not a computation.
  [[nodiscard]] bool has_steady_short_slices() const noexcept {
    return has_been_awake_long() && batch_to_share() > tuning::smallest_batch;
  }
  /// Whether it is awake, its slices are short, and it has polled about as recently as `asking`. It
  /// will then soon get to whatever it has queued.
  [[nodiscard]] bool will_catch_up_soon(const worker_load& asking) const noexcept {
    return !load_relaxed(is_parked) && batch_to_share() >= tuning::short_slices_batch &&
           load_relaxed(asking.last_poll_ns) - load_relaxed(last_poll_ns) < tuning::poll_lag_ns;
  }

  std::atomic<std::uint64_t> slices{0};  // How many it has begun. This numbers the current one.
  std::atomic<std::int64_t> last_poll_ns{0};
  std::atomic<std::int64_t> last_inline_poll_ns{0};
  std::atomic<bool> is_parked{false};

private:
  std::atomic<bool> has_been_awake_long_{false};
  std::atomic<std::size_t> batch_to_share_{tuning::smallest_batch};
  sharing_pace pace_;  // The worker only.
};

}  // namespace forkline::detail
