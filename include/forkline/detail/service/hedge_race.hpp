// The attempts of one hedged call.
//
// Attempt i runs in a when_all() beside a branch that waits until attempt i + 1 is due, and then
// does the same for that one. So nothing is allocated for a hedge that never starts. The whole
// chain runs in one cancellation scope, and the call waits for all of it.
//
// Attempts end on any workers. Under `lock_`, each offers its completion, which replaces the one
// that is kept unless that has a later `attempt_end`. A retryable failure then sets `failed_`,
// which makes the next hedge due at once. Any other completion cancels the scope.
#pragma once

#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/detail/service/attempt.hpp>
#include <forkline/detail/service/verdict.hpp>
#include <forkline/duration.hpp>
#include <forkline/event.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <mutex>

namespace forkline {

class hedger;

namespace detail {

/// The part that does not depend on the function. Awaiting it runs the attempts. If it completes
/// with a value, one attempt's completion has been kept.
class hedge_race : public scoped_operation<hedge_race, task<>> {
protected:
  explicit hedge_race(hedger& owner);
  ~hedge_race() = default;

  /// Makes one attempt, and calls offer() unless it is cancelled.
  virtual task<> attempt(std::size_t index, attempt_ticket& ticket) = 0;
  /// Moves `completed` to where the call's completion is kept. It runs under `lock_`.
  virtual void keep(slot_base& completed) noexcept = 0;

  void offer(std::size_t index, attempt_end end, slot_base& completed) noexcept;

private:
  friend scoped_operation;

  /// Makes attempt `index`, if it is allowed, and those after it. This is static because it is
  /// called before *race has been constructed.
  static task<> run_from(hedge_race* race, std::size_t index);
  task<> hedge_when_due(std::size_t index, time_point due);

  void deliver(slot<void>& out) noexcept;

  hedger& owner_;
  const time_point start_ = now();
  event failed_;

  std::mutex lock_;  // Not a spin lock, because keep() moves and destroys the user's values.
  attempt_end kept_ = attempt_end::cancelled;  // Guarded by lock_. `cancelled` if nothing is kept.
};

/// Borrows the function and the condition.
template <class F, class P>
class hedge_race_of final : public hedge_race {
  using T = attempt_outcome<F>;

public:
  hedge_race_of(hedger& owner, F& fn, P& hedge_if)
      : hedge_race(owner), fn_(fn), hedge_if_(hedge_if) {}

  [[nodiscard]] slot<T>& completion() noexcept { return completion_; }

private:
  struct kept_completion final : slot<T> {
    void run() noexcept override {}
  };

  task<> attempt(std::size_t index, attempt_ticket& ticket) override {
    captured work(detail::make_call(attempt_call<F>{fn_, index, ticket}));
    co_await work;
    const attempt_end end = detail::judge(work.completion(), hedge_if_).end;
    if (end == attempt_end::cancelled) {
      static_cast<void>(co_await forkline::or_end(completion_of(work.completion())));
    }
    offer(index, end, work.completion());
  }

  void keep(slot_base& completed) noexcept override {
    completion_.clear();
    completion_.set_completion_from(static_cast<slot<T>&>(completed));
  }

  F& fn_;
  P& hedge_if_;
  kept_completion completion_;
};

}  // namespace detail
}  // namespace forkline
