// What a runtime's workers share, and the runtime's life from its start to its termination.
//
// The scheduler is finished once it has been shut down and its last task has ended. The workers
// then exit, and the first monitor's thread joins them, tidies up and announces the termination.
#pragma once

#include <forkline/run_state.hpp>
#include <forkline/runtime_options.hpp>

#include <condition_variable>
#include <mutex>
#include <typeindex>
#include <vector>

#include "runtime/base/thread.hpp"
#include "runtime/scheduler/fork_guard.hpp"
#include "runtime/scheduler/group_clock.hpp"
#include "runtime/scheduler/hooks.hpp"
#include "runtime/scheduler/idle_set.hpp"
#include "runtime/scheduler/index_set.hpp"
#include "runtime/scheduler/monitor.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {

/// State that a higher layer keeps for each runtime, such as its blocking pool. It is destroyed
/// after the last task has ended, and before the runtime's state becomes `terminated`.
class scheduler_extension {
public:
  virtual ~scheduler_extension() = default;
};

/// Which threads run a scheduler. Only the first kind starts any, and the others have one worker.
enum class scheduler_kind { threaded, simulated, hosted };

/// Throws a `usage_error` that names the first option whose value is invalid.
void check_options(const runtime_options& options);

/// Any thread may call any member that is not marked otherwise, here or in `executor`.
class scheduler : public executor {
public:
  /// `settings.workers` is at least 1.
  scheduler(runtime_options settings, std::shared_ptr<io_service> service,
            scheduler_hooks callbacks, scheduler_kind kind = scheduler_kind::threaded);
  /// Cancels every task, then waits for the termination.
  virtual ~scheduler();

  /// This worker's scheduler. On an external thread, it throws a `usage_error` that names
  /// `function`.
  [[nodiscard]] static scheduler& current(const char* function) {
    if (this_worker().owner == nullptr) refuse_external_thread(function);
    return worker::here().runtime();
  }

  /// The loop of a worker, on its thread.
  virtual void run_loop(worker& self) noexcept { self.run_slices(); }
  /// Returns true in code that a simulation is unwinding because its process has died.
  [[nodiscard]] virtual bool has_crashed() const noexcept { return false; }
  /// Returns true if its tasks run only when the calling thread runs them. See hosted.hpp.
  [[nodiscard]] virtual bool is_hosted_by_this_thread() const noexcept { return false; }

  [[nodiscard]] std::size_t worker_count() const noexcept final { return options.workers; }
  [[nodiscard]] const std::vector<std::unique_ptr<worker>>& workers() const noexcept {
    return workers_;
  }

  /// Makes the extension on first use, from a `scheduler&`. A task must be alive meanwhile.
  template <std::derived_from<scheduler_extension> E>
  [[nodiscard]] E& extension() {
    const std::lock_guard guard(extensions_mutex_);
    for (const auto& [type, made] : extensions_) {
      if (type == typeid(E)) return static_cast<E&>(*made);
    }
    return static_cast<E&>(*extensions_.emplace_back(typeid(E), std::make_unique<E>(*this)).second);
  }

  /// Calls `visit` with that extension if it exists, and keeps it alive meanwhile.
  template <std::derived_from<scheduler_extension> E, class F>
  void visit_extension(F visit) {
    const std::lock_guard guard(extensions_mutex_);
    for (const auto& [type, made] : extensions_) {
      if (type == typeid(E)) visit(static_cast<E&>(*made));
    }
  }

  // The tracer has locks for its own data, so switching it on and off needs no ordering.
  [[nodiscard]] tracer* active_tracer() const noexcept {
    return active_tracer_.load(std::memory_order_relaxed);
  }
  void set_tracing(bool is_on) noexcept {
    active_tracer_.store(is_on ? hooks.trace.get() : nullptr, std::memory_order_relaxed);
  }

  /// Call this after queueing work. It wakes workers until `thieves` of them are searching.
  void signal_work(std::size_t thieves = 1) noexcept;
  [[nodiscard]] bool has_work_to_spare() const noexcept;
  /// Passes what take_forwarded_cancels() returned to a thread of its own.
  void forward_on_new_thread(runnable* cancels) noexcept;

  [[nodiscard]] bool has_monitors() const noexcept { return !monitors_.empty(); }
  [[nodiscard]] monitor& monitor_of(std::size_t worker_index) const noexcept {
    return *monitors_[worker_index / tuning::workers_per_monitor];
  }
  /// The last-level cache on which that worker was last seen. Relaxed: it is only a hint.
  [[nodiscard]] unsigned cache_of(std::size_t worker_index) const noexcept {
    return caches_[worker_index].load(std::memory_order_relaxed);
  }
  /// Updates that for the calling worker, and returns it.
  unsigned note_cache_of(const worker& here) noexcept;

  /// `target` is `shutdown` for runtime::shutdown(), and `stop` for runtime::shutdown_now().
  void shut_down(run_state target) noexcept;
  // Acquire: pairs with the store in finish().
  [[nodiscard]] bool is_finished() const noexcept {
    return is_finished_.load(std::memory_order_acquire);
  }
  [[nodiscard]] run_state state() const noexcept;
  [[nodiscard]] bool await_termination(duration limit) const;

  // Constant.
  const runtime_options options;
  const fork_guard process;
  const std::shared_ptr<io_service> io;
  const scheduler_hooks hooks;

protected:
  // The executor's functions are defined in dispatch.cpp.
  void launch(task_root& root, runnable& first, const launch_site& site) override;
  void end_task(task_root& root) noexcept override;
  void yield(turn_wait& rest) noexcept override;
  bool checkpoint(runnable& rest) noexcept override;

  /// Called once after finish(), on a thread that is no worker. It announces the termination.
  void tidy_up() noexcept;

private:
  void enqueue(runnable& woken) noexcept final;
  time_point wait_begins(const waiter&) noexcept override { return now(); }
  time_point now() const noexcept override { return std::chrono::steady_clock::now(); }
  std::stop_token shutdown_token() const noexcept final { return stop_.get_token(); }
  void push_fork(runnable& fork) noexcept override;
  void push_race_child(runnable& child) noexcept override;
  void leave_placement(runnable& rest) noexcept final;
  std::size_t worker_index() const noexcept final { return worker::here().index; }
  void inline_poll() noexcept override { worker::here().preemption.inline_poll(worker::here()); }
  void record_rename() noexcept final;
  void record_wake_delay(std::uint32_t delay_us) noexcept final;

  void push_spawned(worker& here, runnable& fresh) noexcept;
  static void push_behind_others(worker& here, runnable& woken) noexcept;
  void enqueue_slowly(runnable& woken) noexcept;
  /// Queues a runnable from a thread that is none of these workers.
  void inject(runnable& woken) noexcept;

  void start_threads();
  void start_monitor(std::size_t index);
  /// Called once, by whoever finds that no task is left after a shutdown.
  void finish() noexcept;
  void advance_to(run_state target) noexcept;

  // Written seldom or never.
  std::vector<std::unique_ptr<worker>> workers_;
  std::vector<thread> worker_threads_;
  std::vector<std::unique_ptr<monitor>> monitors_;
  std::vector<thread> monitor_threads_;
  std::vector<std::atomic<unsigned>> caches_;
  std::stop_source stop_;
  std::atomic<bool> is_finished_{false};
  std::atomic<tracer*> active_tracer_{nullptr};

public:
  // Each of these synchronises itself.
  live_tasks tasks;
  /// The workers that may have work for others. See worker.hpp.
  index_set offering;
  alignas(cache_line_size) idle_set<> idle;
  alignas(cache_line_size) group_clock groups;
  /// Work from external threads, and from a stuck worker. Every worker looks here.
  alignas(cache_line_size) run_queue injector;
  std::atomic<std::uint64_t> spawned_externally{0};

private:
  /// Threads inside inject() or shut_down(), or forwarding cancels. The runtime may terminate
  /// before they have returned.
  std::atomic<std::size_t> callers_inside_{0};

  mutable std::mutex state_mutex_;
  mutable std::condition_variable state_changed_;
  run_state state_ = run_state::running;

  std::mutex extensions_mutex_;
  std::vector<std::pair<std::type_index, std::unique_ptr<scheduler_extension>>> extensions_;
};

inline scheduler& worker::runtime() const noexcept { return static_cast<scheduler&>(*owner); }

}  // namespace forkline::detail
