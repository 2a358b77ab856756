// What a worker does between two batches of slices. See pick.hpp.
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

queue_sizes picker::sizes(worker& self) const noexcept {
  queue_sizes tasks = lane_->sizes();
  const std::size_t injected = self.runtime().injector.size();
  if (injected != 0 && lane_ == &self.lanes.plain) {
    // All workers share the injector, so each counts its part.
    tasks.of(queue_kind::external) = ((injected - 1) / self.runtime().worker_count()) + 1;
  }
  return tasks;
}

void picker::next_batch(worker& self, bool must_poll) noexcept {
  // A group that is behind may be waiting for its sockets, and would lose its share meanwhile.
  close_batch(self, steady_now_ns(), must_poll || self.lanes.has_groups(), std::nullopt);
  lane_ = &choose_lane(self, nullptr);
  left_ns_ = tuning::batch_ns;
}

void picker::close_batch_in_slice(worker& self, std::int64_t now_ns, queue_kind kind) noexcept {
  const bool is_due =
      now_ns - opened_ns_ >= tuning::batch_ns / 2 || self.events.next_deadline_ns() <= now_ns;
  if (is_due) {
    close_batch(self, now_ns, now_ns - load_relaxed(self.load.last_poll_ns) >= tuning::batch_ns / 2,
                kind);
    left_ns_ = 0;
  } else {
    store_relaxed(self.stack_limit, self.preemption.limit_without_request());
  }
  lane_->shares.last_picked = kind;
}

void picker::close_batch(worker& self, std::int64_t now_ns, bool must_poll,
                         std::optional<queue_kind> running) noexcept {
  store_relaxed(self.stack_limit, self.preemption.limit_without_request());
  // A slice that is still running has not shown yet how long the task behind it has to wait.
  if (pushed_ns_ != 0 && (!running || now_ns - pushed_ns_ >= tuning::wake_up_ns)) {
    self.load.sample_wait(now_ns - std::exchange(pushed_ns_, 0));
  }
  if (must_poll || self.slice() - slice_at_poll_ >= tuning::picks_per_poll ||
      self.load.is_late(now_ns) || self.events.next_deadline_ns() <= now_ns) {
    poll(self, now_ns);
  } else if (self.events.io.has_deferred_calls()) {
    if (deferred_ns_ == 0) deferred_ns_ = now_ns;
    if (now_ns - deferred_ns_ >= tuning::wake_up_ns) flush_io(self, now_ns);
  }
  self.collect_mail();

  const std::int64_t elapsed_ns = charge_lane(now_ns);
  if (now_ns - ticked_ns_ >= tuning::tick_ns) tick(self, now_ns, running ? lane_ : nullptr);
  queue_sizes tasks = sizes(self);
  if (running) ++tasks.of(*running);
  lane_->shares.close_batch(elapsed_ns, tasks);
  store_relaxed(lane_->woken_slice_ns, lane_->shares.slice_ns(queue_kind::woken));
  review_load(self, now_ns);
}

void picker::review_load(worker& self, std::int64_t now_ns) noexcept {
  const std::size_t movable = self.movable_count();
  self.measure_slices(now_ns, movable);
  // A worker that cannot keep up shares even tasks that are not worth a wake-up, once a tick.
  const bool is_overloaded = self.load.is_saturated() && movable > 1;
  if (self.has_work_to_spare() || (is_overloaded && ticked_ns_ == now_ns)) {
    self.offer();
  } else if (!self.load.is_saturated() || movable == 0) {
    self.runtime().offering.remove(self.index);
  }
  keeps_lone_task_ = !self.lanes.has_groups() && self.load.has_short_slices() &&
                     self.load.tasks_kept() != 0 && lane_->gave_way() == 0;
}

std::int64_t picker::charge_lane(std::int64_t now_ns) noexcept {
  const std::int64_t elapsed_ns = now_ns - std::exchange(opened_ns_, now_ns);
  lane_->unsettled_ns += elapsed_ns;
  lane_->used_ns.add(static_cast<std::uint64_t>(elapsed_ns));
  return elapsed_ns;
}

void picker::poll(worker& self, std::int64_t now_ns) noexcept {
  slice_at_poll_ = self.slice();
  call_driver(self, &worker::poll, now_ns);
}

void picker::flush_io(worker& self, std::int64_t now_ns) noexcept {
  call_driver(self, &worker::flush_io, now_ns);
}

void picker::call_driver(worker& self, void (worker::*call)(std::int64_t) noexcept,
                         std::int64_t now_ns) noexcept {
  deferred_ns_ = 0;
  // What the driver wakes is not queued by a slice.
  const bool has_queued = has_queued_;
  const std::int64_t pushed_ns = std::exchange(pushed_ns_, now_ns);
  (self.*call)(now_ns);
  has_queued_ = has_queued;
  pushed_ns_ = pushed_ns;
}

void picker::tick(worker& self, std::int64_t now_ns, const lane* running) noexcept {
  scheduler& runtime = self.runtime();
  ticked_ns_ = now_ns;
  runtime.note_cache_of(self);
  // A worker that lives on the injector has a task too.
  if (running == nullptr && lane_->shares.last_picked == queue_kind::external) running = lane_;
  self.lanes.tick(runtime.groups, now_ns, running);
  self.stealing.balance(self, now_ns, running);
  if (!runtime.groups.is_open()) return;
  lane& next = choose_lane(self, running);
  if (&next == running || next.size() != 0) lane_set::prepay(runtime.groups, now_ns, next);
}

lane& picker::choose_lane(worker& self, const lane* running) const noexcept {
  if (!self.lanes.has_groups()) return self.lanes.plain;
  return self.lanes.choose(
      opened_ns_, [running](const lane& each) { return &each == running || each.size() != 0; });
}

bool picker::prefers_another_lane(worker& self) noexcept {
  return &choose_lane(self, lane_) != lane_;
}

bool picker::prefers_another_queue(worker& self) const noexcept {
  const queue_kind running = lane_->shares.last_picked;
  queue_sizes tasks = sizes(self);
  ++tasks.of(running);
  return lane_->shares.first_of(tasks) != running;
}

void picker::pause(worker& self) noexcept {
  const std::int64_t now_ns = steady_now_ns();
  if (pushed_ns_ != 0) self.load.sample_wait(now_ns - std::exchange(pushed_ns_, 0));
  lane_->shares.close_batch(charge_lane(now_ns), {});
  lane_->shares.forgive();
  self.measure_slices(now_ns, 0);
  lane_ = &self.lanes.plain;
  self.runtime().offering.remove(self.index);
}

void picker::resume(std::int64_t now_ns, queue_kind kind) noexcept {
  opened_ns_ = now_ns;
  left_ns_ = 0;
  pushed_ns_ = 0;
  has_queued_ = keeps_lone_task_ = false;
  lane_->shares.last_picked = kind;
}

void picker::note_push(const worker& self) noexcept {
  has_queued_ = true;
  if (pushed_ns_ != 0 || self.load.has_short_slices()) return;
  pushed_ns_ = steady_now_ns();
  left_ns_ = 0;  // The end of the batch then tells when this slice ended.
}

void picker::note_preemption(worker& self) noexcept {
  if (left_ns_ > 0 || self.events.has_postponed_cancels()) return;
  // The review has only just closed a batch, and left nothing for the next pick to poll for.
  lane_ = &choose_lane(self, nullptr);
  left_ns_ = tuning::batch_ns;
}

/// A task that yields over and over, and queues nothing in between, is a computation. It is owed
/// its share of time like any other. Any other task means that the work which is ready goes first.
void picker::note_yield(worker& self) noexcept {
  keeps_lone_task_ = false;
  const bool has_yielded_before = lane_->shares.last_picked == queue_kind::yielded;
  // A stream of new tasks that each yield must not hold back, for ever, those that already wait.
  if (has_yielded_before ? has_queued_ : lane_->yielded.size() == 0) {
    lane_->shares.hold_back_yielded(sizes(self).fresh());
  }
}

}  // namespace forkline::detail
