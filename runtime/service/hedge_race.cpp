// The protocol is in hedge_race.hpp.
#include <forkline/detail/service/hedge_race.hpp>
#include <forkline/hedger.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

namespace forkline::detail {

hedge_race::hedge_race(hedger& owner)
    : scoped_operation(std::in_place, run_from(this, 0)), owner_(owner) {
  owner.account_.calls.add();
}

task<> hedge_race::run_from(hedge_race* race, std::size_t index) {
  hedger& owner = race->owner_;
  attempt_ticket ticket;
  if (index != 0 && !owner.admit_hedge(ticket)) co_return;
  if (index + 1 == owner.options_.max_attempts) {
    co_await or_end(race->attempt(index, ticket));
    co_return;
  }
  const std::optional<duration> delay = owner.delay();
  const time_point due = delay ? now() + *delay : time_point::max();
  co_await or_end(when_all(race->attempt(index, ticket), race->hedge_when_due(index + 1, due)));
}

task<> hedge_race::hedge_when_due(std::size_t index, time_point due) {
  const result<> failure_seen = co_await or_end(timeout(due, failed_.wait()));
  if (failure_seen) failed_.reset();
  co_await or_end(run_from(this, index));
}

void hedge_race::offer(std::size_t index, attempt_end end, slot_base& completed) noexcept {
  {
    const std::lock_guard guard(lock_);
    if (end > kept_ || (end == kept_ && end == attempt_end::retryable)) {
      kept_ = end;
      keep(completed);
      if (end == attempt_end::success) owner_.record_success(index, start_);
    }
  }
  end == attempt_end::retryable ? failed_.set() : cancel(scope_);
}

void hedge_race::deliver(slot<void>& out) noexcept {
  // If an attempt has cancelled the scope, that the others ended as cancelled says nothing.
  kept_ > attempt_end::retryable ? out.set_value() : out.set_completion_from(*this);
}

}  // namespace forkline::detail
