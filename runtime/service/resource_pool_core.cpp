// Claiming a pool's places and giving them back. The protocol is in resource_pool_core.hpp.
#include "runtime/service/resource_pool_core.hpp"

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/propagate.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <utility>

#include "runtime/service/option_check.hpp"

namespace forkline::detail {

resource_pool_core::resource_pool_core(resource_pool_options options)
    : options_(std::move(options)), state_{.name = options_.name, .max_size = options_.max_size} {
  const auto check = option_check("resource_pool");
  check(options_.max_size > 0, "`max_size` must be at least 1");
  check(options_.idle_timeout > duration(),
        "`idle_timeout` must be greater than zero, or duration::max() for none");
  check(options_.max_lifetime > duration(),
        "`max_lifetime` must be greater than zero, or duration::max() for none");
  check(options_.check_after >= duration(), "`check_after` must not be negative");
  check(options_.check_timeout > duration(),
        "`check_timeout` must be greater than zero, or duration::max() for none");
}

/// Leaves the queue however the wait ends.
struct resource_pool_core::request : queued_request {
  explicit request(resource_pool_core& owner) noexcept : pool(owner) {}
  request(request&&) = delete;
  ~request() {
    if (has_waited) pool.leave_queue(*this);
  }

  resource_pool_core& pool;
  bool has_waited = false;
};

task<result<resource_claim>> resource_pool_core::claim(std::shared_ptr<resource_pool_core> pool,
                                                       const health_check& check) {
  co_await or_end(cancellation_point());
  request own(*pool);
  const result<bool> is_decided = pool->arrive(own);
  if (!is_decided) co_return is_decided.error();
  if (!*is_decided) {
    own.has_waited = true;
    event_wait woken(own.woken, "a resource pool");
    co_await or_end(woken);
  }
  resource_claim& claim = own.claim;
  if (!claim.pool_) co_return errc::closed;
  pool->start_expiry_task();

  while (claim.resource_) {
    const time_point present = now();
    if (pool->expiry_of(*claim.resource_) <= present) {
      pool->replace(claim, stage::expired);
      continue;
    }
    if (!check || present < claim.resource_->idle_since + pool->options_.check_after) break;
    const bool is_usable = co_await or_end(pool->is_healthy(claim, check));
    if (is_usable) break;
    pool->replace(claim, stage::checking);
  }
  claim.stage_ = claim.resource_ ? stage::leased : stage::creating;
  if (claim.resource_) {
    const std::lock_guard locked(pool->mutex_);
    ++pool->state_.acquired;
  }
  co_return std::move(claim);
}

result<bool> resource_pool_core::arrive(queued_request& own) noexcept {
  const time_point deadline = this_task::deadline().value_or(time_point::max());
  const std::lock_guard locked(mutex_);
  own.arrival = now();
  const auto refuse = [this](errc why) {
    ++state_.refused;
    return why;
  };
  if (is_closed_) return refuse(errc::closed);
  if (deadline <= own.arrival) return refuse(errc::timed_out);
  if (state_.in_use < options_.max_size) {
    grant(own.claim, own.arrival);
    return true;
  }
  if (state_.waiting >= options_.max_waiting) return refuse(errc::full);
  if (would_wait_beyond(deadline, own.arrival)) return refuse(errc::timed_out);
  queue_.push_back(own);
  own.is_queued = true;
  ++state_.waiting;
  return false;
}

void resource_pool_core::leave_queue(queued_request& own) noexcept {
  const std::lock_guard locked(mutex_);
  if (!own.is_queued) return;
  dequeue(own);
  ++state_.cancelled;
}

task<bool> resource_pool_core::is_healthy(resource_claim& claim, const health_check& check) const {
  // A caller that is cancelled before the check begins leaves the resource as it was.
  const auto begin = [&] {
    claim.stage_ = stage::checking;
    return check(*claim.resource_);
  };
  try {
    const result<bool> found =
        co_await or_cancel(timeout(options_.check_timeout, make_call(begin)));
    co_return found.value_or(false);
  } catch (...) {
    report_error(*this_worker().current, std::current_exception());
    co_return false;
  }
}

void resource_pool_core::replace(resource_claim& claim, stage why) noexcept {
  claim.resource_.reset();
  claim.stage_ = stage::reserved;
  const std::lock_guard locked(mutex_);
  count_end(why);
  take_idle(claim);
}

void resource_pool_core::count_created() noexcept {
  const std::lock_guard locked(mutex_);
  ++state_.created;
  ++state_.acquired;
}

void resource_pool_core::give_back(resource_claim& claim) noexcept {
  const time_point present = now();
  stage last = claim.stage_;
  if (last == stage::leased) {
    claim.resource_->idle_since = present;
    if (options_.discard_if_cancelled && this_task::is_cancelled()) {
      last = stage::discarded;
    } else if (expiry_of(*claim.resource_) <= present) {
      last = stage::expired;
    }
  }

  std::unique_lock locked(mutex_);
  if (claim.resource_ && !is_closed_ && (last == stage::leased || last == stage::reserved)) {
    if (expiry_of(*claim.resource_) < next_sweep_ && queue_.empty()) sweep_wanted_.set();
    idle_.push_front(*claim.resource_.release());
    ++state_.idle;
  } else if (claim.resource_) {
    locked.unlock();
    claim.resource_.reset();
    locked.lock();
  }
  count_end(last);
  if (claim.stage_ == stage::leased || claim.stage_ == stage::discarded) {
    // One very long lease must not make the pool refuse the requests that follow it. So the
    // estimate rises slowly, and falls at once after a far shorter lease.
    const std::chrono::nanoseconds held = std::max(present, claim.since_) - claim.since_;
    hold_time_ +=
        hold_time_.count() == 0 ? held : (std::min(held, 4 * hold_time_) - hold_time_) / 8;
    if (held.count() != 0) hold_time_ = std::min(hold_time_, 16 * held);
  }
  free_place(now());
}

void resource_pool_core::close() noexcept {
  const std::lock_guard after_sweep(sweep_mutex_);
  intrusive_list<pooled_base> unwanted;
  {
    const std::lock_guard locked(mutex_);
    is_closed_ = true;
    unwanted.append(idle_);
    state_.idle = 0;
    while (queued_request* waiting = queue_.front()) {
      dequeue(*waiting);
      ++state_.refused;
      waiting->woken.set();
    }
    sweep_wanted_.set();
  }
  while (const pooled_base* resource = unwanted.pop_front()) delete resource;
}

resource_pool_metrics resource_pool_core::metrics() {
  const std::lock_guard locked(mutex_);
  return state_;
}

bool resource_pool_core::would_wait_beyond(time_point deadline, time_point present) const noexcept {
  // A place comes free once in each `gap`, and part of the present gap has passed.
  const duration gap = duration(hold_time_) / options_.max_size;
  const time_point next_free = std::max(present, last_grant_ + gap);
  return next_free + (gap * state_.waiting) > deadline;
}

void resource_pool_core::grant(resource_claim& claim, time_point present) noexcept {
  ++state_.in_use;
  claim.pool_ = shared_from_this();
  claim.since_ = last_grant_ = present;
  take_idle(claim);
}

void resource_pool_core::take_idle(resource_claim& claim) noexcept {
  claim.resource_.reset(idle_.pop_front());
  if (claim.resource_) --state_.idle;
}

void resource_pool_core::count_end(stage last) noexcept {
  if (last == stage::checking) ++state_.check_failures;
  if (last == stage::creating) ++state_.create_failures;
  if (last == stage::discarded) ++state_.discarded;
  if (last == stage::expired) ++state_.expired;
}

void resource_pool_core::free_place(time_point present) noexcept {
  --state_.in_use;
  if (queued_request* oldest = queue_.front()) {
    dequeue(*oldest);
    state_.wait_time += present - oldest->arrival;
    grant(oldest->claim, present);
    oldest->woken.set();
  } else if (state_.in_use == 0 && state_.idle == 0) {
    sweep_wanted_.set();  // The expiry task may end.
  }
}

void resource_pool_core::dequeue(queued_request& own) noexcept {
  queue_.remove(own);
  own.is_queued = false;
  --state_.waiting;
}

resource_claim& resource_claim::operator=(resource_claim&& other) noexcept {
  resource_claim taken(std::move(other));
  std::swap(pool_, taken.pool_);
  std::swap(resource_, taken.resource_);
  std::swap(since_, taken.since_);
  std::swap(stage_, taken.stage_);
  return *this;
}

void resource_claim::fill(std::unique_ptr<pooled_base> made) noexcept {
  resource_ = std::move(made);
  stage_ = stage::leased;
  since_ = resource_->made;  // Making it is no part of the usual time for which a place is held.
  pool_->count_created();
}

void resource_claim::release() noexcept {
  if (const auto pool = std::move(pool_)) pool->give_back(*this);
}

std::shared_ptr<resource_pool_core> make_pool_core(resource_pool_options options) {
  return std::make_shared<resource_pool_core>(std::move(options));
}

task<result<resource_claim>> claim_resource(std::shared_ptr<resource_pool_core> pool,
                                            const health_check& check) {
  return resource_pool_core::claim(std::move(pool), check);
}

void close_pool(resource_pool_core& pool) noexcept { pool.close(); }

resource_pool_metrics metrics_of(resource_pool_core& pool) { return pool.metrics(); }

}  // namespace forkline::detail
