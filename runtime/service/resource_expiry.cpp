// The task that destroys a pool's expired resources. The protocol is in resource_pool_core.hpp.
#include <forkline/propagate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <stop_token>
#include <utility>

#include "runtime/service/resource_pool_core.hpp"

namespace forkline::detail {

/// A sweep visits every idle resource. So that a large pool does not sweep once for each of them,
/// the task sleeps for at least this share of the shorter of the two time limits.
constexpr double shortest_sleep_share = 0.01;

struct resource_pool_core::expiry_duty {
  explicit expiry_duty(std::shared_ptr<resource_pool_core> owner) noexcept
      : pool(std::move(owner)) {}
  expiry_duty(expiry_duty&&) noexcept = default;
  ~expiry_duty() {
    if (!pool) return;
    const std::lock_guard locked(pool->mutex_);
    pool->has_expiry_task_ = false;
  }

  std::shared_ptr<resource_pool_core> pool;
};

time_point resource_pool_core::expiry_of(const pooled_base& idle) const noexcept {
  return std::min(idle.idle_since + options_.idle_timeout, idle.made + options_.max_lifetime);
}

void resource_pool_core::start_expiry_task() {
  if (std::min(options_.idle_timeout, options_.max_lifetime) == duration::max()) return;
  {
    const std::lock_guard locked(mutex_);
    if (has_expiry_task_ || this_worker().owner->shutdown_token().stop_requested()) return;
    has_expiry_task_ = true;
  }
  forkline::spawn(expire_resources(expiry_duty(shared_from_this())));
}

task<> resource_pool_core::expire_resources(expiry_duty duty) {
  resource_pool_core& pool = *duty.pool;
  this_task::set_name("resource_pool expiry");
  // Like a periodic job, it must not keep runtime::shutdown() waiting.
  const std::stop_callback on_shutdown(this_worker().owner->shutdown_token(),
                                       context_canceller{this_worker().current});
  while (const std::optional<time_point> due = pool.sweep()) {
    event_wait woken(pool.sweep_wanted_, "a resource to expire");
    static_cast<void>(co_await or_end(timeout(*due, woken)));
  }
  duty.pool.reset();  // sweep() has cleared the flag, and another task may have set it since.
}

std::optional<time_point> resource_pool_core::sweep() noexcept {
  const std::lock_guard sweeping(sweep_mutex_);
  std::unique_lock locked(mutex_);
  sweep_wanted_.reset();
  const time_point present = now();
  next_sweep_ = time_point::max();
  intrusive_list<pooled_base> expired;
  for (pooled_base* next = idle_.front(); next != nullptr;) {
    pooled_base& each = *std::exchange(next, idle_.after(*next));
    if (expiry_of(each) > present) {
      next_sweep_ = std::min(next_sweep_, expiry_of(each));
      continue;
    }
    idle_.remove(each);
    expired.push_back(each);
    --state_.idle;
    ++state_.in_use;
  }

  while (const pooled_base* resource = expired.pop_front()) {
    locked.unlock();
    delete resource;
    locked.lock();
    ++state_.expired;
    free_place(now());
  }

  if (is_closed_ || state_.in_use + state_.idle == 0) {
    has_expiry_task_ = false;
    return std::nullopt;
  }
  const duration shorter_limit = std::min(options_.idle_timeout, options_.max_lifetime);
  return std::max(next_sweep_, present + (shorter_limit * shortest_sleep_share));
}

}  // namespace forkline::detail
