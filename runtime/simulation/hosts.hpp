// A simulation's hosts and processes, as far as the scheduler knows them: a clock and some tasks.
// Their sockets and disks are in io/simulated/.
#pragma once

#include <forkline/detail/cancel/context.hpp>

#include "runtime/simulation/seeded_random.hpp"
#include "runtime/time/timer_queue.hpp"

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>

namespace forkline::detail {

class io_system;
struct simulated_process;

struct simulated_host {
  std::size_t number = 0;  // Hosts are counted from 0, which is the test's.
  std::string name;
  std::int64_t clock_offset_ns = 0;
  /// Its deadlines are on this host's clock, so that no timer needs to know of the offset.
  timer_queue* timers = nullptr;
  /// The newest process. It is dead while the host is down.
  simulated_process* process = nullptr;
};

/// What runs on a host from one start until the next crash or kill.
struct simulated_process {
  /// Cancels the tasks, and those that start before the last has ended, but not their shielded
  /// work. It then calls `when_done`, unless the process is killed first. A task must be running.
  void exit(std::function<void()> when_done);
  /// Cancels every context of the tasks, shields too. Returns false if all were cancelled already.
  bool cancel_everything();

  simulated_host& host;
  seeded_random random;
  io_system* system = nullptr;
  bool is_alive = true;
  /// The tasks that are in no scope, by the order of their start.
  std::map<std::uint64_t, task_root*> outermost_tasks = {};
  std::function<void()> on_exit = {};
  unsigned steps_on_stack = 0;
};

}  // namespace forkline::detail
