// What a runtime's workers share, and its life from start to termination.
//
// It is finished when it has been shut down and its last task has ended. The workers then exit, and
// the monitor's thread joins them, tidies up and announces the termination.
#pragma once

#include <forkline/detail/future/future_state.hpp>
#include <forkline/duration.hpp>
#include <forkline/run_state.hpp>
#include <forkline/runtime_options.hpp>

#include <atomic>
#include <concepts>
#include <condition_variable>
#include <cstddef>
#include <functional>
#include <memory>
#include <mutex>
#include <stop_token>
#include <typeindex>
#include <utility>
#include <vector>

#include "runtime/base/thread.hpp"
#include "runtime/scheduler/driver.hpp"
#include "runtime/scheduler/fork_guard.hpp"
#include "runtime/scheduler/idle_set.hpp"
#include "runtime/scheduler/live_tasks.hpp"
#include "runtime/scheduler/monitor.hpp"
#include "runtime/scheduler/run_queue.hpp"
#include "runtime/scheduler/sequencer.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {

/// What a higher layer keeps for each runtime. It is destroyed after the last task has ended and
/// before the state is `terminated`.
class scheduler_extension {
public:
  virtual ~scheduler_extension() = default;
};

/// Any thread may call anything.
class scheduler {
public:
  /// `options.workers` is at least 1.
  explicit scheduler(runtime_options options);
  /// For a simulation: one worker and no threads. The caller runs that worker.
  scheduler(sequencer& order, std::shared_ptr<io_service> io);
  /// shutdown_now(), then waits for the termination.
  ~scheduler();

  [[nodiscard]] const runtime_options& options() const noexcept { return options_; }
  [[nodiscard]] const error_sink& sink() const noexcept { return sink_; }
  [[nodiscard]] const fork_guard& process() const noexcept { return process_; }
  [[nodiscard]] const std::shared_ptr<io_service>& io() const noexcept { return io_; }
  /// Null except in a simulation.
  [[nodiscard]] sequencer* order() const noexcept { return order_; }
  [[nodiscard]] live_tasks& tasks() noexcept { return tasks_; }
  [[nodiscard]] idle_set<>& idle() noexcept { return idle_; }
  [[nodiscard]] run_queue& injector() noexcept { return injector_; }
  [[nodiscard]] monitor& watcher() noexcept { return monitor_; }
  [[nodiscard]] std::size_t worker_count() const noexcept { return options_.workers; }
  [[nodiscard]] worker& worker_at(std::size_t index) const noexcept { return *workers_[index]; }

  /// Made on first use, from a `scheduler&`. Only for a live task.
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

  // For diagnostics. The tracer orders its own data, so the switch needs no ordering.
  [[nodiscard]] tracer& trace() const noexcept { return *tracer_; }
  [[nodiscard]] tracer* active_tracer() const noexcept {
    return active_tracer_.load(std::memory_order_relaxed);
  }
  void set_tracing(bool is_on) noexcept {
    active_tracer_.store(is_on ? tracer_.get() : nullptr, std::memory_order_relaxed);
  }
  [[nodiscard]] std::atomic<std::uint64_t>& spawned_from_outside() noexcept {
    return spawned_from_outside_;
  }

  /// Queues a job from a thread that is none of its workers.
  void inject(runnable& ready) noexcept;
  /// After publishing work: wakes a worker, unless one is searching already.
  void signal_work() noexcept;
  [[nodiscard]] bool has_work_to_spare() const noexcept;
  void run_hook(const std::function<void(std::size_t)>& hook, std::size_t index) const noexcept;

  void shutdown() noexcept;
  void shutdown_now() noexcept;
  /// Requested by either of those.
  [[nodiscard]] std::stop_token shutdown_token() const noexcept { return stop_.get_token(); }
  /// Once, by whoever ended the last task.
  void finish() noexcept;
  // Acquire: pairs with the store in finish().
  [[nodiscard]] bool is_finished() const noexcept {
    return is_finished_.load(std::memory_order_acquire);
  }
  [[nodiscard]] run_state state() const noexcept;
  [[nodiscard]] bool await_termination(duration limit) const;

private:
  void start_threads();
  void begin_ending(run_state target) noexcept;
  void advance_to(run_state target) noexcept;
  void tidy_up() noexcept;

  // Constant, or written once.
  runtime_options options_;
  sequencer* order_ = nullptr;
  error_sink sink_;
  fork_guard process_;
  std::shared_ptr<io_service> io_;
  live_tasks tasks_;
  std::vector<std::unique_ptr<worker>> workers_;
  std::vector<thread> worker_threads_;
  thread monitor_thread_;
  std::stop_source stop_;
  std::atomic<bool> is_finished_{false};
  std::unique_ptr<tracer> tracer_ = make_tracer(*this);
  std::atomic<tracer*> active_tracer_{nullptr};

  alignas(cache_line_size) idle_set<> idle_;
  alignas(cache_line_size) run_queue injector_;
  /// Threads inside inject() or a shutdown. The runtime may terminate before they are out.
  std::atomic<std::size_t> visitors_{0};
  std::atomic<std::uint64_t> spawned_from_outside_{0};
  alignas(cache_line_size) monitor monitor_{*this};

  mutable std::mutex state_mutex_;
  mutable std::condition_variable state_changed_;
  run_state state_ = run_state::running;

  std::mutex extensions_mutex_;
  std::vector<std::pair<std::type_index, std::unique_ptr<scheduler_extension>>> extensions_;
};

}  // namespace forkline::detail
