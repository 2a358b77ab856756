// The blocking pool: the threads on which a runtime runs the jobs of run_blocking().
#include "runtime/pool/blocking_pool.hpp"

#include <forkline/detail/pool/job_wait.hpp>

#include "runtime/pool/outside_tasks.hpp"
#include "runtime/pool/pool_core.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

/// Jobs that may be abandoned run in a separate pool. However many of them hang, they take no
/// thread away from run_blocking(), which a task may need for its clean-up during shutdown.
class blocking_pool final : public scheduler_extension {
public:
  explicit blocking_pool(scheduler& owner)
      : awaited_(make_pool(owner, "blocking")), abandonable_(make_pool(owner, "lookup")) {}

  /// The runtime's last task has completed by now, so any job that is still running was abandoned.
  ~blocking_pool() override {
    awaited_->shut_down(run_state::stop);
    abandonable_->shut_down(run_state::stop);
    awaited_->join();
    abandonable_->join_idle();
  }

  [[nodiscard]] pool_core& pool_for(if_running policy) const noexcept {
    return policy == if_running::wait ? *awaited_ : *abandonable_;
  }

private:
  /// The pool has no queue, so it grows whenever no thread is idle. At its maximum, jobs wait for
  /// room.
  static std::shared_ptr<pool_core> make_pool(scheduler& owner, const char* name) {
    return std::make_shared<pool_core>(
        thread_pool_options{.core_threads = 0,
                            .max_threads = owner.options.max_blocking_threads,
                            .keep_alive = owner.options.blocking_keep_alive,
                            .queue_capacity = 0,
                            .name = name},
        owner.sink, &owner);
  }

  const std::shared_ptr<pool_core> awaited_;
  const std::shared_ptr<pool_core> abandonable_;
};

/// Runs a job on the calling thread, as a simulation does.
void run_inline(pool_job& fresh) {
  if (!fresh.claim()) return;
  {
    const outside_tasks as_on_a_thread;
    fresh.invoke(std::stop_token());
  }
  fresh.complete(nullptr);
}

}  // namespace

std::vector<pool_metrics> blocking_pool_metrics(scheduler& owner) {
  std::vector<pool_metrics> figures;
  owner.visit_extension<blocking_pool>([&](const blocking_pool& pools) {
    figures = {pools.pool_for(if_running::wait).metrics(),
               pools.pool_for(if_running::abandon).metrics()};
  });
  return figures;
}

// Every blocking call of a runtime passes through here.
void submit_blocking(pool_job& fresh, if_running policy) noexcept {
  try {
    if (in_simulation()) return run_inline(fresh);
    auto& pools = scheduler::current("run_blocking").extension<blocking_pool>();
    submit_awaited(pools.pool_for(policy), fresh);
  } catch (...) {
    if (fresh.claim()) fresh.complete_unstarted(std::current_exception(), nullptr);
  }
}

}  // namespace forkline::detail
