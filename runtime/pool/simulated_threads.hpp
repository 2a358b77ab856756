// The threads of a pool that was made in a simulation.
//
// Each is a record that pool_core counts, parks and wakes as it does a real thread. While it is
// awake, a task moves it on in steps: one takes a job, and the next runs that job whole. The seed
// decides what else runs between them. A parked thread has no task, apart from its keep-alive
// timer.
//
// The task belongs to the host that woke the thread. It is shielded, because the cancellation of a
// runtime's tasks does not stop a real pool either. Only a crash ends it, and drops the pool's
// jobs.
#pragma once

#include <forkline/future.hpp>
#include <forkline/task.hpp>

#include "runtime/pool/pool_core.hpp"

#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

namespace forkline::detail {

/// Only the simulation's thread may use this.
class simulated_threads {
public:
  explicit simulated_threads(pool_core& pool);

  /// Returns true if the caller runs in the simulation that made the pool.
  [[nodiscard]] bool is_in_own_simulation() const noexcept;

  /// Takes over `first`, which may be null, unless it throws.
  void start(std::size_t number, std::string name, pool_job* first);
  /// `sleeper` has just been taken off the pool's list.
  void wake(pool_core::parked_thread& sleeper) noexcept;
  /// Shuts the pool down, and runs its remaining jobs on the caller's stack. Returns false if that
  /// cannot terminate it, because the caller runs inside one of those jobs.
  [[nodiscard]] bool finish() noexcept;

private:
  struct thread : pool_core::parked_thread {
    std::size_t number = 0;
    std::string name;
    job_ptr job;  // Taken, and not yet started.
    bool is_in_step = false;
    std::optional<time_point> idle_since;
    future<void> keep_alive;
  };
  struct duty;

  [[nodiscard]] bool is_alive(const thread& own) const { return threads_.contains(own.number); }
  void spawn_steps(const std::shared_ptr<thread>& own);
  static task<> run_steps(duty work);
  static task<> wake_at(std::shared_ptr<pool_core> pool, std::shared_ptr<thread> own,
                        time_point deadline);

  /// These two return false once the thread has parked or retired.
  bool step(thread& own) noexcept;
  bool take_job(thread& own) noexcept;
  void drop_jobs(thread& own) noexcept;

  pool_core& pool_;
  /// It tells simulations apart. An address could be that of a later one.
  const std::stop_token simulation_;
  std::map<std::size_t, std::shared_ptr<thread>> threads_;  // Those that have not retired.
  bool is_finishing_ = false;
};

}  // namespace forkline::detail
