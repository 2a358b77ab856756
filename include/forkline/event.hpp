// A flag that tasks can wait for.
#pragma once

#include <forkline/detail/sync/gate.hpp>

namespace forkline {

/// Starts unset, and stays set until reset(). It belongs to no thread or runtime, and whatever does
/// not wait may be called from any thread. Whoever finds it set sees what was written before set().
class event {
public:
  constexpr event() noexcept : gate_(false) {}
  event(const event&) = delete;
  event& operator=(const event&) = delete;
  /// Aborts if a task waits for it. One that was woken may destroy it at once.
  ~event();

  /// Wakes every waiter, even if reset() follows before they run.
  void set() noexcept { gate_.open(); }
  void reset() noexcept { gate_.shut(); }
  [[nodiscard]] bool is_set() const noexcept { return gate_.is_open(); }

  /// Until it is set. Borrows the event. Cancellation ends it at once.
  detail::gate_wait wait() noexcept { return {gate_, "an event"}; }

private:
  detail::gate gate_;
};

}  // namespace forkline
