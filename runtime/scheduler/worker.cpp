// A worker's life: starting, polling, parking and exiting.
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {

worker::worker(scheduler& runtime, std::size_t number, bool has_heavy_fence)
    : index(number),
      tasks(runtime.tasks.of_worker(number)),
      events(runtime.io->driver_of(number)),
      picking(lanes.plain, runtime.options.local_order == queue_order::fifo, steady_now_ns()),
      stealing(static_cast<std::uint32_t>(number + 1) * 0x9E3779B9U),
      has_heavy_fence_(has_heavy_fence) {
  owner = &runtime;
  current = &tasks;
  timers = &events.timers;
  const std::int64_t now_ns = steady_now_ns();
  store_relaxed(load.last_poll_ns, now_ns);
  polled_at = time_point(std::chrono::nanoseconds(now_ns));
  load.wake(now_ns);
  stats.busy.start(now_ns);
  constexpr std::int64_t all = work_deque<runnable>::expose_all;
  forks.open(lane::first_deque_capacity, has_heavy_fence ? tuning::exposed_forks : all);
}

void worker::run() noexcept {
  take_thread();
  frames.open();
  call_hook(owner->sink, runtime().options.on_thread_start, index);
  runtime().run_loop(*this);
  call_hook(owner->sink, runtime().options.on_thread_stop, index);
  retire();
  become_external_thread();
}

void worker::take_thread() noexcept {
  // Nested awaits may use this much stack. The rest of the thread's is left to the innermost task.
  constexpr std::uintptr_t nesting_bytes = 256 * 1024;
  forkline_this_worker = this;
  preemption.nesting_limit = stack_pointer() - nesting_bytes;
}

void worker::retire() noexcept {
  store_relaxed(load.is_parked, true);
  stats.busy.stop(steady_now_ns());
  stacks.reset();
  frames.close();
}

[[gnu::noinline]] void worker::run_leftover_forks() noexcept {
  while (runnable* fork = forks.pop()) {
    current = fork->where;
    if (!needs_checkpoint(*this) || !preemption.checkpoint(*this, *fork)) run_chain(*fork);
  }
}

void worker::offer() noexcept {
  // If tasks run side by side, this worker may be the next to run out.
  if (load.tasks_kept() == 0) stealing.expects_work = true;
  announce();
}

void worker::announce() noexcept {
  scheduler& all = runtime();
  all.signal_work();  // Its fence pairs with that in withdraw_offer().
  if (all.offering.contains(index)) return;
  all.offering.add(index);
  all.signal_work();
}

void worker::withdraw_offer() noexcept {
  runtime().offering.remove(index);
  native_atomics::full_fence();
  if (has_movable_work()) runtime().offering.add(index);
}

void worker::offer_if_spare() noexcept {
  if (shareable_count() > tasks_kept()) offer();
}

void worker::poll(std::int64_t now_ns) noexcept {
  polled_at = time_point(std::chrono::nanoseconds(now_ns));
  runnable* cancels = nullptr;
  {
    const spin_guard guard(events.lock);
    if (load.is_late(now_ns)) events.io.flush();  // The poll then leaves no event to the next.
    store_relaxed(load.last_poll_ns, now_ns);
    cancels = events.poll(now_ns);
    if (is_in_task()) events.postpone(std::exchange(cancels, nullptr));
    store_relaxed(load.last_poll_ns, skip_batch(now_ns));
  }
  if (runtime().has_monitors()) {
    runtime().monitor_of(index).worker_polled(load_relaxed(load.last_poll_ns));
  }
  if (cancels == nullptr) return;
  // They may block, and no other worker is woken while this one counts as searching.
  stealing.end_search(*this);
  run_forwarded_cancels(cancels);
}

void worker::flush_io(std::int64_t now_ns) noexcept {
  const spin_guard guard(events.lock);
  events.io.flush();
  skip_batch(now_ns);
}

/// A batch of calls can take as long as a hundred short slices. If it passed for a long slice, the
/// worker would stop batching, and wake thieves for tasks that it is about to run.
std::int64_t worker::skip_batch(std::int64_t began_ns) noexcept {
  if (!events.io.take_made_batch()) return began_ns;
  const std::int64_t ended_ns = steady_now_ns();
  load.skip(began_ns, ended_ns);
  return ended_ns;
}

void worker::measure_slices(std::int64_t now_ns, std::size_t queued) noexcept {
  load.sample(now_ns, queued);
  if (!has_heavy_fence_) return;
  woken_queue<>& woken = lanes.plain.woken;
  woken.set_reserved(reserving_.should_reserve(now_ns, load.slice_ns(), woken.is_reserved()));
}

void worker::park() noexcept {
  sleep();
  resume();
}

void worker::sleep() noexcept {
  const spin_guard guard(events.lock);
  const std::int64_t parked_ns = steady_now_ns();
  const bool saw_work = begin_park(parked_ns);
  if (!saw_work && !has_own_work()) {
    monitor& watcher = runtime().monitor_of(index);
    const std::int64_t deadline_ns = events.next_deadline_ns();
    watcher.worker_sleeps(slept_for_long_, deadline_ns);
    trim_caches(parked_ns);
    events.io.wait(deadline_ns);
    const std::int64_t woke_ns = steady_now_ns();
    slept_for_long_ = woke_ns - parked_ns >= tuning::tick_ns / 4;
    store_relaxed(load.last_poll_ns, woke_ns);  // So that the monitor does not take it for stuck.
    watcher.worker_woke(woke_ns);
  }
  end_park(saw_work);
}

/// The handshake with whoever queues work meanwhile is described in idle_set.hpp.
bool worker::begin_park(std::int64_t now_ns) noexcept {
  events.timers.anchor();
  stats.parks.add();
  stats.busy.stop(now_ns);
  store_relaxed(load.is_parked, true);

  idle_set<>& idle = runtime().idle;
  idle.begin_park(index, stealing.is_searching);
  return idle.searching() == 0 && runtime().has_work_to_spare();
}

void worker::trim_caches(std::int64_t now_ns) noexcept {
  if (now_ns - trimmed_ns_ >= tuning::horizon_ns) {
    trimmed_ns_ = now_ns;
    frames.trim();
  }
  if (stacks) stacks->trim();
}

void worker::end_park(bool saw_work) noexcept {
  stealing.is_searching = runtime().idle.end_park(index, saw_work);
  store_relaxed(load.is_parked, false);
}

void worker::resume() noexcept {
  const std::int64_t woke_ns = steady_now_ns();
  stats.busy.start(woke_ns);
  load.wake(woke_ns);
  stealing.expects_work = false;
  poll(woke_ns);
  picking.resume(woke_ns);
}

}  // namespace forkline::detail
