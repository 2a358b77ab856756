// Which requests a concurrency limiter runs, queues and refuses. adaptive_limit.hpp sets the limit.
//
// A limit alone does not save a service. In a long first-in, first-out queue every request waits
// until its time is nearly up, and then times out while it runs. So:
//
// - A request leaves the queue when it no longer has the time to run, with a margin.
// - Once the oldest request has waited long, the newest starts first.
// - A request is refused as it arrives if more are waiting than can start in the time that it has.
// - Refusals beyond a rate are held back. A client that retries at once then waits, and cannot take
//   the processors from the requests that were admitted.
//
// One mutex guards the queue and each request's stage. Whoever frees a place decides the stage of a
// waiting request and sets its event. That request reads its stage under the mutex, whether it woke
// for the event, its timer or a cancellation. So a place that comes too late is passed on, and the
// request outlives the call that woke it.
#include <forkline/concurrency_limiter.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <mutex>

#include "runtime/service/adaptive_limit.hpp"
#include "runtime/service/option_check.hpp"
#include "runtime/service/token_bucket.hpp"

namespace forkline {
namespace detail {
namespace {

using namespace std::chrono_literals;

/// A request that has waited starts only with this many mean run times left, because run times
/// vary.
constexpr int run_time_margin = 3;
/// The queue counts as overloaded once its oldest request has used this share of its time to wait.
constexpr double short_wait_share = 0.125;
/// This slows 50,000 clients that retry at once to 100,000 refusals a second.
constexpr duration longest_refusal_delay = 500ms;
/// Requests that are refused cannot show that the work has become quicker. So while requests are
/// refused as too short of time even for a free place, one is let through this often.
constexpr duration retrial_period = 1s;

adaptive_limit limit_for(const concurrency_limiter_options& options) {
  const auto check = option_check("concurrency_limiter");
  check(options.limit != 0U, "`limit` must be at least 1, or not be set");
  check(options.initial_limit > 0, "`initial_limit` must be at least 1");
  check(options.min_limit > 0, "`min_limit` must be at least 1");
  check(options.max_limit >= options.min_limit, "`max_limit` must be at least `min_limit`");
  check(options.max_wait >= duration(), "`max_wait` must not be negative");
  check(options.prompt_refusals > 0, "`prompt_refusals` must be at least 1");
  return {options.initial_limit, options.limit.value_or(options.min_limit),
          options.limit.value_or(options.max_limit)};
}

}  // namespace

class concurrency_core {
  using stage = concurrency_request::stage;

public:
  explicit concurrency_core(concurrency_limiter_options options)
      : max_waiting_(options.max_waiting),
        max_wait_(options.max_wait),
        limit_(limit_for(options)),
        refusals_(1e9 / static_cast<double>(options.prompt_refusals),
                  static_cast<double>(options.prompt_refusals)),
        state_{.name = std::move(options.name)} {}

  concurrency_core(concurrency_core&&) = delete;
  ~concurrency_core() {
    const std::lock_guard locked(mutex_);
    if (state_.running == 0 && queue_.empty()) return;
    abort_with(
        "a concurrency_limiter was destroyed while it had requests: cancel and await them first");
  }

  void arrive(concurrency_request& request) noexcept {
    const std::lock_guard locked(mutex_);
    const time_point present = request.arrival_ = now();
    if (is_hopeless(request)) {
      refuse(request, errc::timed_out, present);
    } else if (state_.running < limit_.get()) {
      admit(request, present);
    } else if (state_.waiting >= max_waiting_) {
      refuse(request, errc::full, present);
    } else {
      queue_or_refuse(request);
    }
    report_stage(request);
  }

  /// Ends the wait of a request whose event was set or whose timer fired.
  void end_wait(concurrency_request& request) noexcept {
    const std::lock_guard locked(mutex_);
    if (request.stage_ == stage::queued) {
      dequeue(request);
      refuse(request, request.refusal_, now());
    }
    report_stage(request);
  }

  void leave(concurrency_request& request) noexcept {
    const std::lock_guard locked(mutex_);
    if (request.stage_ == stage::queued) {
      dequeue(request);
      ++state_.cancelled;
    } else if (request.stage_ == stage::admitted) {
      const time_point present = now();
      limit_.set_running(--state_.running, present);
      record(request, present);
      fill_places(present);
    }
  }

  concurrency_limiter_metrics metrics() {
    const std::lock_guard locked(mutex_);
    concurrency_limiter_metrics current = state_;
    current.limit = limit_.get();
    return current;
  }

private:
  // All of these need the mutex.

  static void report_stage(concurrency_request& request) noexcept {
    request.is_running_ = request.stage_ == stage::admitted;
    request.has_left_ = request.stage_ == stage::refused;
  }

  static std::optional<duration> time_allowed(const concurrency_request& request) noexcept {
    if (request.deadline_ == time_point::max()) return std::nullopt;
    return duration(request.deadline_.time_since_epoch()) - request.arrival_.time_since_epoch();
  }

  /// Returns true if the request has less time than even the quick ones have lately needed.
  bool is_hopeless(const concurrency_request& request) noexcept {
    if (request.deadline_ <= request.arrival_) return true;
    if (time_allowed(request).value_or(duration::max()) >= quick_run_time_) return false;
    if (!retrial_) retrial_ = request.arrival_ + retrial_period;
    if (request.arrival_ < *retrial_) return true;
    retrial_.reset();
    return false;
  }

  /// Returns the last moment at which a waiting request may start. A tight deadline does not have
  /// room for the whole margin, and keeps half of its spare time instead.
  [[nodiscard]] time_point latest_start(const concurrency_request& request) const noexcept {
    const std::optional<duration> allowed = time_allowed(request);
    if (!allowed) return time_point::max();
    const duration mean = state_.run_time;
    return request.arrival_ + std::max(*allowed - (run_time_margin * mean), (*allowed - mean) / 2);
  }

  void queue_or_refuse(concurrency_request& request) noexcept {
    const time_point latest = latest_start(request);
    request.gives_up_ = std::min(latest, request.arrival_ + max_wait_);
    request.refusal_ =
        request.gives_up_ < latest || !time_allowed(request) ? errc::full : errc::timed_out;
    // While the limit can still rise, the present one says little about the wait.
    const std::size_t ahead = limit_.has_headroom() ? 0 : state_.waiting;
    const duration wait = duration(state_.run_time) * ahead / limit_.get();
    if (request.arrival_ + wait >= request.gives_up_) {
      return refuse(request, request.refusal_, request.arrival_);
    }
    queue_.push_back(request);
    ++state_.waiting;
  }

  void fill_places(time_point present) noexcept {
    while (state_.running < limit_.get() && !queue_.empty()) {
      concurrency_request& oldest = *queue_.front();
      const duration patience = oldest.gives_up_ - oldest.arrival_;
      const bool is_overloaded = present - oldest.arrival_ > patience * short_wait_share;
      concurrency_request& next = is_overloaded ? queue_.back() : oldest;
      dequeue(next);
      if (present <= latest_start(next)) {
        admit(next, present);
      } else {
        refuse(next, errc::timed_out, present);
      }
      next.woken_.set();
    }
  }

  void dequeue(concurrency_request& request) noexcept {
    queue_.remove(request);
    --state_.waiting;
  }

  void admit(concurrency_request& request, time_point present) noexcept {
    request.stage_ = stage::admitted;
    request.decided_ = present;
    limit_.set_running(++state_.running, present);
    ++state_.admitted;
    state_.wait_time += present - request.arrival_;
  }

  void refuse(concurrency_request& request, errc why, time_point present) noexcept {
    refusals_.refill(present);
    const duration delay = refusals_.time_until(1);
    if (delay <= longest_refusal_delay) refusals_.take(1);
    request.stage_ = stage::refused;
    request.refusal_ = why;
    request.decided_ = std::min(present + delay, request.arrival_ + longest_refusal_delay);
    ++state_.refused;
  }

  void record(const concurrency_request& request, time_point present) noexcept {
    const bool is_complete = request.is_answered_.value_or(false);
    const bool is_answered = is_complete && present <= request.deadline_;
    if (!is_answered) ++state_.unanswered;
    if (!request.is_running_) return;  // It was cancelled just as it got its place.
    const std::chrono::nanoseconds run_time = present - request.decided_;
    limit_.record({run_time, time_allowed(request), is_answered});

    // A request that was cut short shows only that it needed at least this long.
    if (!is_complete && run_time <= state_.run_time) return;
    const bool is_first = state_.run_time == 0ns;
    state_.run_time += (run_time - state_.run_time) / (is_first ? 1 : 8);
    if (!is_complete) return;
    // This one falls at once and rises slowly, and so stays near the quickest requests.
    const bool jumps = is_first || run_time < quick_run_time_;
    quick_run_time_ += (run_time - quick_run_time_) / (jumps ? 1 : 64);
  }

  const std::size_t max_waiting_;
  const duration max_wait_;

  std::mutex mutex_;  // Guards the rest.
  adaptive_limit limit_;
  token_bucket refusals_;
  intrusive_list<concurrency_request, &concurrency_request::link_>
      queue_;  // Empty unless every place is taken.
  std::chrono::nanoseconds quick_run_time_{};
  std::optional<time_point> retrial_;
  concurrency_limiter_metrics state_;
};

concurrency_request::concurrency_request(concurrency_core& limiter) noexcept
    : limiter_(limiter), deadline_(this_task::deadline().value_or(time_point::max())) {
  limiter_.arrive(*this);
}

concurrency_request::~concurrency_request() {
  if (has_left_) return;
  if (!is_answered_.has_value()) is_answered_ = is_running_ && !this_task::is_cancelled();
  limiter_.leave(*this);
}

task<result<>> concurrency_request::wait() {
  if (!has_left_) {
    event_wait woken(woken_, "a concurrency limiter");
    static_cast<void>(co_await or_end(timeout(gives_up_, woken)));
    limiter_.end_wait(*this);
  }
  if (is_running_) co_return {};
  if (decided_ > now()) co_await or_end(sleep_until(decided_));
  co_return refusal_;
}

}  // namespace detail

concurrency_limiter::concurrency_limiter(concurrency_limiter_options options)
    : core_(std::make_unique<detail::concurrency_core>(std::move(options))) {}

concurrency_limiter::~concurrency_limiter() = default;

concurrency_limiter_metrics concurrency_limiter::metrics() const { return core_->metrics(); }

}  // namespace forkline
