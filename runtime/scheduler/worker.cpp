// A worker's life: starting, polling, parking and exiting.
#include "runtime/scheduler/slice.hpp"

namespace forkline::detail {

worker::worker(scheduler& runtime, std::size_t number, bool has_heavy_fence)
    : index(number),
      tasks(runtime.tasks.of_worker(number)),
      stealing(static_cast<std::uint32_t>(number + 1) * 0x9E3779B9U),
      picking_(runtime.options.local_order == queue_order::fifo),
      has_heavy_fence_(has_heavy_fence),
      events{runtime.io->driver_of(number)} {
  owner = &runtime;
  current = &tasks;
  timers = &events.timers;
  const std::int64_t now_ns = steady_now_ns();
  store_relaxed(load.last_poll_ns, now_ns);
  load.wake(now_ns);
  stats.busy.start(now_ns);
  constexpr std::int64_t all = work_deque<runnable>::expose_all;
  forks.open(tuning::first_deque_capacity, has_heavy_fence ? tuning::exposed_forks : all);
  queues.spawned.open(tuning::first_deque_capacity, all);
}

void worker::run() noexcept {
  forkline_this_worker = this;
  preemption.nesting_limit = stack_pointer() - tuning::nesting_bytes;
  frames.open();
  call_hook(owner->sink, runtime().options.on_thread_start, index);
  runtime().run_loop(*this);
  call_hook(owner->sink, runtime().options.on_thread_stop, index);
  store_relaxed(load.is_parked, true);
  stats.busy.stop(steady_now_ns());
  {
    const spin_guard guard(events.lock);
    events.io.drain();
  }
  frames.close();
  become_external_thread();
}

[[gnu::noinline]] void worker::run_leftover_forks() noexcept {
  while (runnable* fork = forks.pop()) {
    current = fork->where;
    if (!needs_checkpoint(*this) || !preemption.checkpoint(*this, *fork)) run_chain(*fork);
  }
}

void worker::push_preempted(runnable& rest) noexcept {
  queues.preempted.push(rest);
  signal_if_spare();
}

bool worker::has_urgent_work() const noexcept {
  return !queues.woken.empty() || !runtime().injector.empty();
}

void worker::poll() noexcept {
  const spin_guard guard(events.lock);
  const std::int64_t now_ns = steady_now_ns();
  measure_slices(now_ns);
  poll_locked(now_ns);
}

void worker::poll_locked(std::int64_t now_ns) noexcept {
  store_relaxed(stack_limit, preemption.nesting_limit);
  store_relaxed(load.last_poll_ns, now_ns);
  preemption.polled_ns = now_ns;
  events.poll(now_ns);
}

void worker::measure_slices(std::int64_t now_ns) noexcept {
  const std::int64_t slice_ns = load.sample(now_ns);
  if (!has_heavy_fence_) return;
  queues.woken.set_reserved(
      reserving_.should_reserve(now_ns, slice_ns, queues.woken.is_reserved()));
}

/// The handshake with whoever queues work meanwhile is described in idle_set.hpp.
void worker::park() noexcept {
  const spin_guard guard(events.lock);
  events.timers.anchor();
  stats.parks.add();
  const std::int64_t parked_ns = steady_now_ns();
  stats.busy.stop(parked_ns);
  measure_slices(parked_ns);
  store_relaxed(load.is_parked, true);

  runtime().idle.begin_park(index, stealing.is_searching);
  const bool saw_work = runtime().has_work_to_spare();
  if (!saw_work && queues.size() == 0) events.io.wait(events.timers.next_deadline_ns());
  stealing.is_searching = runtime().idle.end_park(index, saw_work);

  stealing.expects_forks = false;
  stealing.slice_at_waking = slice();
  store_relaxed(load.is_parked, false);
  runtime().watcher.worker_woke();
  const std::int64_t woke_ns = steady_now_ns();
  stats.busy.start(woke_ns);
  load.wake(woke_ns);
  poll_locked(woke_ns);
}

}  // namespace forkline::detail
