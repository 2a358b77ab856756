// A limit on how long work may take.
//
// The work and the timer both hold the operation. If the work ends and can disarm the timer, it is
// alone. Otherwise each sets one flag when it is through, and the second finishes.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/cancel/limited.hpp>
#include <forkline/detail/time/timer.hpp>
#include <forkline/duration.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <utility>

namespace forkline {
namespace detail {

template <class W>
class [[nodiscard]] timeout_operation final
    : public wrapper<timeout_operation<W>, limited<awaited<W>>, awaited<W>>,
      timer {
  using T = limited<awaited<W>>;

public:
  timeout_operation(deadline limit, W&& work)
      : limit_(limit), work_(detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    this->out_ = &out;
    context_.inherit_from(*worker.current);
    worker.current = this->where = &context_;
    // Asked before the timer is armed, so that however early that fires, the work still starts.
    const bool is_skipped = operation_for<W>::is_skippable && cancel_requested(context_);
    arm_timeout(limit_);
    if (is_skipped) this->set_cancelled();
    return (is_skipped || work_.start(*this)) && try_finish();
  }

private:
  void on_expiry() noexcept override {
    cancel(context_);
    if (is_second()) enqueue(*this);
  }

  void run() noexcept override {
    if (try_finish()) this_worker().next = this->out_;
  }

  // Acquire and release: the second sees all that the first did.
  bool is_second() noexcept {
    return std::atomic_ref(one_has_arrived_).exchange(true, std::memory_order_acq_rel);
  }

  /// False if the timer is still cancelling. It then queues *this, and the next call finishes.
  bool try_finish() noexcept {
    if (!disarm_timer() && !is_second()) return false;
    // Listing marks every timeout up to the cause, so that each need not search for it anew.
    if (!context_.is_marked() && cancel_requested(context_)) link_upwards(context_);
    this_worker().current = context_.parent;
    if (context_.is_marked()) context_.unlink();
    deliver_limited<awaited<W>>(*this, *this->out_, *context_.parent, errc::timed_out);
    return true;
  }

  deadline limit_;
  context context_;
  bool one_has_arrived_ = false;
  operation_for<W> work_;
};

}  // namespace detail

/// Starts `work`, cancels it at the limit and waits for it to end. Its value or exception is
/// delivered even if late. If it ended cancelled: `cancelled` when the caller is, else
/// errc::timed_out. Yields result<T>; where `work` itself yields a result<T>, the two are merged.
/// An lvalue is borrowed. The span counts from the await; one of a second or more may count from a
/// little later, usually under 3 ms.
template <is_awaitable W>
detail::timeout_operation<W> timeout(duration limit, W&& work) {
  return {detail::deadline(limit), std::forward<W>(work)};
}

/// The same with a deadline.
template <is_awaitable W>
detail::timeout_operation<W> timeout(time_point limit, W&& work) {
  return {detail::deadline(limit), std::forward<W>(work)};
}

// clang-format off
template <class Limit, class W> requires(!is_awaitable<W>)
void timeout(Limit&&, W&&) = delete;  // The limit comes first, then an awaitable: call a function to get one.
// clang-format on

}  // namespace forkline
