// How a worker chooses its next runnable from its own queues and the injector.
//
// It prefers woken tasks, then the injector, then the tasks that it spawned, then preempted ones.
// Counters let each of the later sources go first now and then, so that none starves.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <cstdint>

namespace forkline::detail {

class worker;

/// Only the worker's own thread uses it. It is defined in pick.cpp, beside the worker's loop, so
/// that the two compile to one function.
class picker {
public:
  explicit picker(bool is_fifo) noexcept : takes_spawned_oldest_first_(is_fifo) {}

  /// Returns null if the worker has nothing of its own to run.
  [[nodiscard]] runnable* pick(worker& self) noexcept;

private:
  [[nodiscard]] runnable* take_overdue(worker& self) noexcept;
  [[nodiscard]] runnable* take_spawned(worker& self) noexcept;
  [[nodiscard]] runnable* take_preempted(worker& self) noexcept;

  std::uint64_t picks_ = 0;
  std::uint32_t picks_until_poll_ =
      1;  // If it were as wide, g++ would update both as a slow vector.
  const bool takes_spawned_oldest_first_;
  std::uint64_t spawned_picks_ = 0;
  std::uint64_t picks_while_preempted_ = 0;
};

}  // namespace forkline::detail
