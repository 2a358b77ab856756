#include "runtime/pool/simulated_threads.hpp"

#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>

#include "runtime/pool/outside_tasks.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <utility>

namespace forkline::detail {
namespace {

bool has_crashed() noexcept { return in_simulation() && worker::here().runtime().has_crashed(); }

}  // namespace

/// A crash may unwind a thread's task at any await, or before it has started. The thread then takes
/// its last steps here.
struct simulated_threads::duty {
  duty(std::shared_ptr<pool_core> owner, std::shared_ptr<thread> awake) noexcept
      : pool(std::move(owner)), own(std::move(awake)) {}
  duty(duty&&) noexcept = default;
  ~duty() {
    while (own && step()) {
    }
  }

  [[nodiscard]] bool step() const noexcept { return pool->simulated_->step(*own); }

  std::shared_ptr<pool_core> pool;
  std::shared_ptr<thread> own;
};

simulated_threads::simulated_threads(pool_core& pool)
    : pool_(pool), simulation_(this_worker().owner->shutdown_token()) {}

bool simulated_threads::is_in_own_simulation() const noexcept {
  return in_simulation() && this_worker().owner->shutdown_token() == simulation_;
}

void simulated_threads::start(std::size_t number, std::string name, pool_job* first) {
  const auto own = std::make_shared<thread>();
  own->number = number;
  own->name = std::move(name);
  spawn_steps(own);
  threads_.emplace(number, own);
  own->job.reset(first);
}

void simulated_threads::wake(pool_core::parked_thread& sleeper) noexcept {
  auto& own = static_cast<thread&>(sleeper);
  std::exchange(own.keep_alive, {}).cancel();
  if (!is_finishing_) spawn_steps(threads_.at(own.number));
}

bool simulated_threads::finish() noexcept {
  is_finishing_ = true;
  pool_.shut_down(run_state::shutdown);
  // A job may resize the pool, and so add threads with higher numbers.
  for (auto next = threads_.begin(); next != threads_.end();) {
    const std::shared_ptr<thread> own = next->second;
    while (!own->is_in_step && step(*own)) {
    }
    next = threads_.upper_bound(own->number);
  }
  return pool_.state() == run_state::terminated || has_crashed();
}

void simulated_threads::spawn_steps(const std::shared_ptr<thread>& own) {
  forkline::spawn(shield(run_steps(duty(pool_.shared_from_this(), own))));
}

task<> simulated_threads::run_steps(duty work) {
  this_task::set_name(work.own->name);
  while (work.step()) co_await propagate(yield());
  work.own.reset();  // Another task may soon have it.
}

task<> simulated_threads::wake_at(std::shared_ptr<pool_core> pool, std::shared_ptr<thread> own,
                                  time_point deadline) {
  this_task::set_name(own->name);
  co_await propagate(sleep_until(deadline));
  if (this_task::is_cancelled()) co_return;  // It was woken as the time ran out.
  pool->parked_.remove(*own);
  pool->simulated_->wake(*own);
}

bool simulated_threads::step(thread& own) noexcept {
  if (!is_alive(own)) return false;
  const outside_tasks as_on_a_thread;
  const pool_core* const outer = std::exchange(pool_core::current_, &pool_);
  own.is_in_step = true;
  if (has_crashed()) drop_jobs(own);
  bool is_awake = true;
  if (own.job) {
    block_chain freed;
    pool_.run_job(std::move(own.job), freed);
  } else {
    is_awake = take_job(own);
  }
  own.is_in_step = false;
  pool_core::current_ = outer;
  return is_awake;
}

bool simulated_threads::take_job(thread& own) noexcept {
  pool_core::held_lock lock(pool_.lock_);
  if (own.woken.exchange(0) != 0) --pool_.searching_;
  if (pool_.thread_count() <= pool_.limits_.max_threads && !has_crashed()) {
    pool_.admit_waiting();
    own.job = pool_.queue_.pop();
    if (own.job) {
      own.idle_since.reset();
      pool_.active_.fetch_add(1, std::memory_order_relaxed);
      pool_.wake_and_unlock(lock);
      return true;
    }
    if (pool_.state() == run_state::running) {
      if (!own.idle_since) own.idle_since = now();
      const time_point deadline = pool_.retirement_of(*own.idle_since);
      if (now() < deadline) {
        pool_.parked_.push_front(own);
        if (deadline == time_point::max()) return false;
        own.keep_alive =
            forkline::spawn(wake_at(pool_.shared_from_this(), threads_.at(own.number), deadline));
        return false;
      }
    }
  }
  threads_.erase(own.number);
  pool_.control_.remove_thread();
  pool_.terminate_if_finished(lock);
  pool_.wake_and_unlock(lock);
  return false;
}

void simulated_threads::drop_jobs(thread& own) noexcept {
  const std::exception_ptr as_cancelled;
  if (own.job) {
    pool_.active_.fetch_sub(1, std::memory_order_relaxed);
    try_complete_unstarted(std::move(own.job), as_cancelled, nullptr);
  }
  pool_core::held_lock lock(pool_.lock_);
  pool_.drain(lock, as_cancelled, &as_cancelled);
}

}  // namespace forkline::detail
