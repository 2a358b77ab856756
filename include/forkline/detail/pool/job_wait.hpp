// The operation that submits a job to a pool and then waits for the job's future.
#pragma once

#include <forkline/detail/future/future_wait.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <cstdint>
#include <memory>
#include <utility>

namespace forkline::detail {

/// What a cancelled caller does about a job that is already running. It requests a stop, and then
/// either waits for the job to finish or leaves it running.
enum class if_running : std::uint8_t { wait, abandon };

/// Submits `job` to `pool`, where it waits for room if the pool is full. If submitting fails, the
/// job completes with that exception.
void submit_awaited(pool_core& pool, pool_job& job) noexcept;

/// The same for the blocking pool of this worker's runtime.
void submit_blocking(pool_job& job, if_running policy) noexcept;

class job_waiter : public future_waiter {
public:
  /// A null `pool` stands for the blocking pool.
  template <class T>
  job_waiter(state_ptr<job_state<T>> job, std::shared_ptr<pool_core> pool,
             if_running policy = if_running::wait) noexcept
      : future_waiter(state_ptr<future_core>(job.get())),
        policy_(policy),
        job_(job.detach()),
        pool_(std::move(pool)) {
    keep_early_value();
  }

protected:
  job_waiter(job_waiter&&) noexcept = default;
  job_waiter& operator=(job_waiter&&) noexcept = default;
  ~job_waiter() = default;

  /// Submits the job. This is not called if the wait starts in a cancelled context, so the job then
  /// never runs.
  bool attempt() noexcept {
    pool_ ? submit_awaited(*pool_, *job_) : submit_blocking(*job_, policy_);
    return state_->is_done();
  }

private:
  void forward_cancel() noexcept final {
    if (policy_ == if_running::abandon && state_->cancel() && !state_->is_done()) {
      state_->observe();  // Nobody wants an abandoned job's failure, so keep it from `on_error`.
      return wake_cancelled();
    }
    future_waiter::forward_cancel();
  }

  const char* waits_for() const noexcept final {
    return pool_ ? "a job of a thread pool" : "a blocking call";
  }

  if_running policy_;
  pool_job* job_;
  std::shared_ptr<pool_core> pool_;
};

template <class T>
using job_wait = future_wait<T, future_use::own, job_waiter>;

}  // namespace forkline::detail
