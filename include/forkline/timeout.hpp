// timeout(): a limit on how long work may take.
//
// The operation arms a timer and starts the work in a context of its own. If the timer fires, it
// cancels that context. The operation always waits for the work to complete, so the work never
// outlives it.
//
// The timer may fire on one thread while the work completes on another. Both use the operation, and
// resuming the caller destroys it, so it must finish exactly once, after both are done with it:
//   - When the work completes, it tries to disarm the timer. If that succeeds, the timer will never
//     fire, and the work's side finishes the operation.
//   - Otherwise the timer has fired or is about to. Each side sets one atomic flag when it is done
//     with the operation, and the side that finds the flag already set finishes it. If that is the
//     timer, it queues the operation, which then finishes on a worker.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/cancel/limited.hpp>
#include <forkline/detail/time/timeout_context.hpp>
#include <forkline/duration.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <utility>

namespace forkline {
namespace detail {

template <class W>
class [[nodiscard]] timeout_operation final
    : public wrapper<timeout_operation<W>, limited<awaited<W>>, awaited<W>>,
      timeout_context {
  using T = limited<awaited<W>>;

public:
  timeout_operation(deadline limit, W&& work)
      : limit_(limit), work_(detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    this->out_ = &out;
    open(*worker.current);
    worker.current = this->where = this;
    // Check for cancellation before arming the timer. Then the work starts even if the timer fires
    // at once.
    const bool is_skipped = operation_for<W>::is_skippable && cancel_requested(*this);
    arm_timeout(limit_);
    if (is_skipped) this->set_cancelled();
    return (is_skipped || work_.start(*this)) && try_finish();
  }

private:
  void on_expiry() noexcept override {
    cancel(*this);
    if (is_second()) enqueue(*this);
  }

  void run() noexcept override {
    if (try_finish()) this_worker().next = this->out_;
  }

  // Announces that the caller, the work or the timer, is done with *this. Returns true if the other
  // one was done first. Acquire and release: the two calls pair, so the second side sees all that
  // the first did.
  bool is_second() noexcept {
    return std::atomic_ref(one_has_arrived_).exchange(true, std::memory_order_acq_rel);
  }

  /// Called when the work has completed. Delivers the result and returns true, unless on_expiry()
  /// has yet to finish. In that case on_expiry() queues *this, and run() calls this again.
  bool try_finish() noexcept {
    if (!disarm_timer() && !is_second()) return false;
    // If an outer context was cancelled, linking marks this context as cancelled, along with those
    // of the enclosing timeouts. Then they do not each have to search up the tree for the cause.
    if (!needs_unlink() && cancel_requested(*this)) link_upwards(*this);
    this_worker().current = parent;
    if (needs_unlink()) unlink();
    deliver_limited<awaited<W>>(*this, *this->out_, *parent, errc::timed_out);
    return true;
  }

  deadline limit_;
  bool one_has_arrived_ = false;
  operation_for<W> work_;
};

}  // namespace detail

/// Starts `work`, cancels it when `limit` has passed, and waits for it to complete.
///
/// It yields a `result<T>` that holds the work's value. If the work itself yields a `result<T>`, it
/// yields that and not a nested one, and std::error_code must convert to its error type. A value or
/// an exception is delivered even if it comes after the limit. If the work completes as cancelled,
/// the call throws `cancelled` if the caller is cancelled too, and otherwise yields
/// `errc::timed_out`. An lvalue is borrowed.
///
/// The limit counts from the `co_await`. A limit of a second or more may start counting slightly
/// later, usually by less than 3 ms. The work can read the limit with this_task::deadline().
template <is_awaitable W>
detail::timeout_operation<W> timeout(duration limit, W&& work) {
  return {detail::deadline(limit), std::forward<W>(work)};
}

/// Like the overload for a duration, but cancels `work` at the time point `limit`.
template <is_awaitable W>
detail::timeout_operation<W> timeout(time_point limit, W&& work) {
  return {detail::deadline(limit), std::forward<W>(work)};
}

// clang-format off
template <class Limit, class W> requires(!is_awaitable<W>)
void timeout(Limit&&, W&&) = delete;  // The limit comes first, then an awaitable: call a function to get one, and put any propagate() outside.
// clang-format on

}  // namespace forkline
