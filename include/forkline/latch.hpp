// A count that tasks wait to reach zero.
#pragma once

#include <forkline/detail/sync/gate.hpp>

#include <atomic>
#include <cstddef>

namespace forkline {

/// Counts down once. It belongs to no thread or runtime, and whatever does not wait may be called
/// from any thread. Whoever finds it at zero sees what was written before every count_down().
class latch {
public:
  constexpr explicit latch(std::size_t count) noexcept : gate_(count == 0), remaining_(count) {}
  latch(const latch&) = delete;
  latch& operator=(const latch&) = delete;
  /// Aborts if a task waits for it. One that was woken may destroy it at once.
  ~latch();

  /// More than remains is a `usage_error`, and changes nothing.
  void count_down(std::size_t count = 1);
  [[nodiscard]] std::size_t remaining() const noexcept;

  /// Until nothing remains. Borrows the latch. Cancellation ends it at once.
  detail::gate_wait wait() noexcept { return {gate_, "a latch"}; }

private:
  detail::gate gate_;
  std::atomic<std::size_t> remaining_;
};

}  // namespace forkline
