// How work gets to where its placement says: its group's lane, its worker and its strand.
//
// Work is queued in the right place if the thread that queues it can do that. But any worker may
// end up with any runnable, from the injector or from a deque of forks. So the rule is enforced in
// one place, just before a slice starts, and work that may not run there and then is passed on.
//
// A placement changes only between slices (placed.hpp), so all of a slice has the same one.
#include <forkline/detail/cancel/locals.hpp>
#include <forkline/strand.hpp>

#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {

namespace {

/// The group in which the work of `scope` is queued. Once all that was run in a group has been
/// cancelled, its caller waits for it to unwind, and must not be held to the group's shares.
std::uint16_t queueing_group(const cancel_scope& scope) noexcept {
  const std::uint16_t group = scope.place.group;
  for (const cancel_scope* each = &scope; group != 0 && each->place.group == group;
       each = each->parent->nearest_scope) {
    if (!each->has(context::is_cancelled)) return group;
  }
  return 0;
}

}  // namespace

lane& worker::lane_of(std::uint16_t group) noexcept {
  if (group != 0) picking.stop_keeping_lone_task();
  // Work takes no time in a simulation, so there is none to share.
  return owner->is_simulated ? lanes.plain : lanes.activate(group, runtime().groups);
}

void worker::push(runnable& ready) noexcept {
  const cancel_scope& scope = *ready.where->nearest_scope;
  if (scope.place.pinned_to == 0) return lane_of(queueing_group(scope)).woken.push_as_owner(ready);
  worker& home = *runtime().workers()[scope.place.pinned_to - 1];
  if (&home == this) return lane_of(queueing_group(scope)).pinned.push(ready);
  home.post(ready);
}

void worker::post(runnable& pinned) noexcept {
  mailbox.push(pinned);
  events.io.wake();  // If the worker is awake, this ends its next sleep before it begins.
}

void worker::sort_mail() noexcept {
  // The injector belongs to the default lane, which must not delay the work of other groups.
  for (run_queue* queue : {&mailbox, &runtime().injector}) {
    if (queue != &mailbox && !lanes.has_groups()) break;
    auto [each, last, count] = queue->take(tuning::most_stolen);
    for (; count != 0; --count) push(*std::exchange(each, each->next_runnable));
  }
  offer_if_spare();
}

void worker::run_placed_slice(runnable& first) noexcept {
  const cancel_scope& scope = *first.where->nearest_scope;
  const placement place = scope.place;
  const bool is_pinned_elsewhere = place.pinned_to != 0 && place.pinned_to != index + 1;
  if (is_pinned_elsewhere || &lane_of(queueing_group(scope)) != &picking.current_lane()) {
    push(first);
    return offer_if_spare();
  }
  strand_core* const strand = place.is_on_strand ? &strand_core::of(scope) : nullptr;
  if (strand != nullptr && !strand->enter(first)) return;

  // In a simulation, slices nest.
  strand_core* const outer = std::exchange(held_strand_, strand);
  running_place.store(place, std::memory_order_relaxed);
  run_admitted_slice(first);
  running_place.store({}, std::memory_order_relaxed);
  leave_strand();
  held_strand_ = outer;
}

bool worker::is_holding_up_its_strand() const noexcept {
  return held_strand_ != nullptr && held_strand_->has_waiters();
}

void worker::leave_strand() noexcept {
  if (held_strand_ != nullptr) std::exchange(held_strand_, nullptr)->leave();
}

}  // namespace forkline::detail
