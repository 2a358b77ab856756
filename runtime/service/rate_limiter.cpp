// The rate limiter. One mutex guards the bucket and the queue of requests.
//
// A request takes its tokens when it arrives, which may put the bucket in debt. So the debt tells a
// newcomer how long it must wait, and tokens that come while a waiter oversleeps are not spilled.
// The oldest request may go once the debt is no more than what the requests behind it have taken.
//
// Only the oldest request has a timer. A request wakes the next when it leaves, and gives its
// tokens back if it was cancelled. Its event is set and reset only under the mutex, so no wake-up
// is lost. It takes the mutex to leave, so it outlives the call that woke it.
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/event.hpp>
#include <forkline/propagate.hpp>
#include <forkline/rate_limiter.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <cmath>
#include <mutex>
#include <optional>
#include <utility>

#include "runtime/service/token_bucket.hpp"

namespace forkline {
namespace {

double ns_per_token(double rate, duration period) {
  if (period <= duration()) throw usage_error("rate_limiter: `period` must be greater than zero");
  const double ns = static_cast<double>(period.nanoseconds()) / (rate > 0 ? rate : 1);
  if (!(rate > 0) || !std::isnormal(ns)) {
    throw usage_error("rate_limiter: set `rate` to a finite number that is greater than zero");
  }
  return ns;
}

}  // namespace

class rate_limiter::core {
public:
  explicit core(rate_limiter_options options)
      : period_(options.period),
        max_wait_(options.max_wait),
        burst_(options.burst),
        bucket_(ns_per_token(options.rate, period_), static_cast<double>(burst_)),
        totals_{.name = std::move(options.name)} {
    if (burst_ == 0) throw usage_error("rate_limiter: `burst` must be at least 1");
    if (max_wait_ < duration()) throw usage_error("rate_limiter: `max_wait` must not be negative");
  }

  core(core&&) = delete;
  ~core() {
    const std::lock_guard locked(mutex_);
    if (queue_.empty()) return;
    detail::abort_with(
        "a rate_limiter was destroyed while a task waited for it: cancel and await the task first");
  }

  [[nodiscard]] double tokens_for(std::size_t count) const {
    if (count <= burst_) return static_cast<double>(count);
    throw usage_error("rate_limiter: `count` is " + std::to_string(count) + ", but `burst` is " +
                      std::to_string(burst_) + ": raise `burst`, or ask for less at a time");
  }

  task<result<>> acquire(double tokens) {
    co_await or_end(detail::cancellation_point());
    request own(*this, tokens);
    const std::optional<result<>> decided = arrive(own);
    if (decided) co_return *decided;
    while (const std::optional<time_point> due = poll(own)) {
      detail::event_wait woken(own.woken, "a rate limiter");
      static_cast<void>(co_await or_end(timeout(*due, woken)));
    }
    co_return {};
  }

  result<> try_acquire(double tokens) {
    const std::lock_guard locked(mutex_);
    if (wait_for(tokens, now()) > duration()) return refuse(errc::full);
    return admit_at_once(tokens);
  }

  duration time_until_ready(double tokens) {
    const std::lock_guard locked(mutex_);
    return wait_for(tokens, now());
  }

  void set_rate(double rate) {
    const double ns = ns_per_token(rate, period_);
    const std::lock_guard locked(mutex_);
    bucket_.refill(now());
    bucket_.set_ns_per_token(ns);
    wake_oldest();
  }

  rate_limiter_metrics metrics() {
    const std::lock_guard locked(mutex_);
    rate_limiter_metrics current = totals_;
    current.tokens = std::max(0.0, bucket_.balance_at(now()));
    return current;
  }

private:
  struct request {
    request(core& limiter, double count) noexcept : owner(limiter), tokens(count) {}
    request(request&&) = delete;
    ~request() {
      if (is_queued) owner.withdraw(*this);
    }

    core& owner;
    const double tokens;
    bool is_queued = false;  // Only the request's own task uses this and `arrival`.
    time_point arrival;
    event woken;
    detail::list_link<request> link{};
  };

  /// Returns the request's result, or nothing if it has been queued.
  std::optional<result<>> arrive(request& own) {
    const time_point deadline = this_task::deadline().value_or(time_point::max());
    const std::lock_guard locked(mutex_);
    own.arrival = now();
    const duration wait = wait_for(own.tokens, own.arrival);
    if (wait == duration()) return admit_at_once(own.tokens);
    if (wait > max_wait_) return refuse(errc::full);
    if (deadline != time_point::max() && own.arrival + wait >= deadline) {
      return refuse(errc::timed_out);
    }
    bucket_.take(own.tokens);
    queued_tokens_ += own.tokens;
    ++totals_.waiting;
    queue_.push_back(own);
    own.is_queued = true;
    return std::nullopt;
  }

  /// Returns when the request must look again, or nothing if it now has its tokens.
  std::optional<time_point> poll(request& own) {
    const std::lock_guard locked(mutex_);
    own.woken.reset();
    if (queue_.front() != &own) return time_point::max();
    const time_point present = now();
    bucket_.refill(present);
    const duration wait = bucket_.time_until(own.tokens - queued_tokens_);
    if (wait > duration()) return present + wait;
    ++totals_.admitted;
    totals_.wait_time += present - own.arrival;
    dequeue(own);
    return std::nullopt;
  }

  void withdraw(request& own) noexcept {
    const std::lock_guard locked(mutex_);
    bucket_.refill(now());
    bucket_.give_back(own.tokens);
    ++totals_.cancelled;
    dequeue(own);
  }

  // The rest need the mutex.

  duration wait_for(double tokens, time_point present) noexcept {
    bucket_.refill(present);
    return tokens > 0 ? bucket_.time_until(tokens) : duration();
  }

  result<> admit_at_once(double tokens) noexcept {
    bucket_.take(tokens);
    ++totals_.admitted;
    return {};
  }

  result<> refuse(errc why) noexcept {
    ++totals_.refused;
    return why;
  }

  void dequeue(request& own) noexcept {
    const bool was_oldest = queue_.front() == &own;
    queue_.remove(own);
    own.is_queued = false;
    queued_tokens_ = queue_.empty() ? 0 : queued_tokens_ - own.tokens;
    --totals_.waiting;
    if (was_oldest) wake_oldest();
  }

  void wake_oldest() noexcept {
    if (!queue_.empty()) queue_.front()->woken.set();
  }

  const duration period_;
  const duration max_wait_;
  const std::size_t burst_;

  std::mutex mutex_;  // Guards the rest.
  detail::token_bucket bucket_;
  detail::intrusive_list<request> queue_;
  double queued_tokens_ = 0;
  rate_limiter_metrics totals_;
};

rate_limiter::rate_limiter(rate_limiter_options options)
    : core_(std::make_unique<core>(std::move(options))) {}

rate_limiter::~rate_limiter() = default;

task<result<>> rate_limiter::acquire(std::size_t count) {
  return core_->acquire(core_->tokens_for(count));
}

result<> rate_limiter::try_acquire(std::size_t count) {
  return core_->try_acquire(core_->tokens_for(count));
}

duration rate_limiter::time_until_ready(std::size_t count) const {
  return core_->time_until_ready(core_->tokens_for(count));
}

void rate_limiter::set_rate(double rate) { core_->set_rate(rate); }

rate_limiter_metrics rate_limiter::metrics() const { return core_->metrics(); }

}  // namespace forkline
