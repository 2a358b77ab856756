// The operation that hands a job to a pool and waits for it.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/future/future_wait.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <cstdint>
#include <memory>
#include <utility>

namespace forkline::detail {

/// What a cancelled caller does about a job that is running.
enum class if_running : std::uint8_t { wait, abandon };

/// Gives `fresh` to `pool`, where it waits for room if it must. Whatever goes wrong ends the job.
void submit_awaited(pool_core& pool, pool_job& fresh) noexcept;

/// The same on a worker, for the blocking pool of its runtime.
void submit_blocking(pool_job& fresh, if_running policy) noexcept;

template <class T>
class [[nodiscard]] job_wait final : public primitive_wait<job_wait<T>, T>, future_listener {
public:
  static constexpr if_cancelled when_cancelled = if_cancelled::forward;

  job_wait(state_ptr<job_state<T>> fresh, std::shared_ptr<pool_core> pool) noexcept
      : job_(std::move(fresh)), pool_(std::move(pool)) {}
  /// For the blocking pool.
  job_wait(state_ptr<job_state<T>> fresh, if_running policy) noexcept
      : job_(std::move(fresh)), policy_(policy) {}

private:
  friend primitive_wait<job_wait, T>;

  bool attempt() noexcept {
    if (pool_) {
      submit_awaited(*pool_, *job_);
    } else {
      submit_blocking(*job_, policy_);
    }
    return job_->is_done();
  }

  bool arm() noexcept override { return job_->add_listener(*this); }
  void on_done() noexcept override { this->wake(); }
  const char* waits_for() const noexcept override {
    return pool_ ? "a job of a thread pool" : "a blocking call";
  }

  after_cancel on_cancel() noexcept override {
    return job_->remove_listener(*this) ? after_cancel::forward : after_cancel::nothing;
  }

  void forward_cancel() noexcept override {
    const auto held = job_;  // Keeps the state's lock alive if *this is woken and gone.
    held->cancel();
    if (policy_ == if_running::abandon && !held->is_done()) {
      held->observe();
      this->wake_cancelled();
    } else if (!held->add_listener(*this)) {
      this->wake();
    }
  }

  void complete(slot<T>& out) noexcept {
    job_->observe();
    if (job_->status() == completion_status::cancelled && !cancel_requested(*this->where)) {
      set_future_cancelled(out);
    } else {
      out.set_completion_from(*job_);
    }
  }

  state_ptr<job_state<T>> job_;
  std::shared_ptr<pool_core> pool_;
  if_running policy_ = if_running::wait;
};

}  // namespace forkline::detail
