// Reports a task that runs for longer than `stall_threshold` without reaching an await.
//
// The monitor calls watch_for_stall() at each tick that finds a preemption request unanswered. Any
// await would answer the request by polling, which updates the worker's `last_poll_ns`. So a stall
// lasts for as long as that value stays the same, and each value is reported at most once. The
// monitor ticks only while a worker is busy, and this check adds no wake-up of its own.
//
// Meanwhile the monitor is polling the stuck worker's timers and sockets, so it must not wait for a
// search of the tree, for stderr or for the user's handler. Each report is therefore made on a new
// thread. The stall may be over by the time that thread runs, so the thread checks `last_poll_ns`
// again before it reports.
#include "runtime/base/describe.hpp"
#include "runtime/base/standard_descriptors.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/diagnostics/tree_walk.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/stall_report.hpp>

#include <cstdio>
#include <optional>
#include <vector>

namespace forkline {
namespace detail {
namespace {

/// Returns the task's name, or nothing if the task has finished. `wanted` may dangle, so it is
/// dereferenced only once it has been found in the tree.
std::optional<std::string> name_of(const task_root* wanted, live_tasks& tasks) {
  std::optional<std::string> name;
  walk_tree(tasks, [&](tree_walk& walk) {
    while (const tree_node* node = walk.next()) {
      if (node == wanted && node->kind == node_kind::task) {
        name = wanted->name ? *wanted->name : std::string();
        return;
      }
    }
  });
  return name;
}

void report(worker& stuck, std::int64_t poll_ns, std::int64_t since_ns) {
  scheduler& owner = stuck.runtime();
  // Acquire: pairs with the store in run_slice(). So `last_await` is not from an earlier time
  // slice, and the check below sees any poll that came before this slice.
  const task_root* task = stuck.stats.task.load(std::memory_order_acquire);
  const std::source_location place = last_await_of(stuck);
  if (task == nullptr) return;
  std::optional<std::string> name = name_of(task, owner.tasks);
  // If the stall is over, another task may have been allocated at the same address.
  if (!name || load_relaxed(stuck.load.last_poll_ns) != poll_ns) return;

  const stall_report found{.worker = stuck.index,
                           .task_name = *std::move(name),
                           .place = is_worth_showing(place) ? place : std::source_location(),
                           .held_for = std::chrono::nanoseconds(steady_now_ns() - since_ns)};
  if (owner.options.on_stall) {
    owner.options.on_stall(found);
  } else {
    write_to_stderr("forkline: " + found.to_string() + '\n');
  }
}

/// Tracks the current stall of each worker. Only the monitor calls it.
class stall_watch final : public scheduler_extension {
public:
  explicit stall_watch(scheduler& owner) : owner_(owner), stalls_(owner.worker_count()) {}

  ~stall_watch() override {
    for (stall& each : stalls_) each.reporter.join();
  }

  void check(worker& stuck) {
    stall& state = stalls_[stuck.index];
    const std::int64_t poll_ns = load_relaxed(stuck.load.last_poll_ns);
    const std::int64_t now_ns = steady_now_ns();
    if (std::exchange(state.poll_ns, poll_ns) != poll_ns) {
      state.since_ns = now_ns;
      state.is_reported = false;
    }
    if (state.is_reported ||
        now_ns - state.since_ns < owner_.options.stall_threshold.nanoseconds() ||
        state.is_reporting.load(std::memory_order_relaxed)) {
      return;
    }
    state.is_reported = true;
    start_reporter(state, stuck);
  }

private:
  struct stall {
    std::int64_t poll_ns = 0;
    std::int64_t since_ns = 0;
    bool is_reported = false;
    std::atomic<bool> is_reporting{false};  // While it is set, reporter.join() might block.
    thread reporter;
  };

  void start_reporter(stall& state, worker& stuck) {
    state.reporter.join();
    const auto body = [this, &state, &stuck, poll_ns = state.poll_ns, since_ns = state.since_ns] {
      thread_owner() = &owner_;
      call_hook(owner_.sink, &report, std::ref(stuck), poll_ns, since_ns);
      state.is_reporting.store(false, std::memory_order_relaxed);
    };
    state.is_reporting.store(true, std::memory_order_relaxed);
    try {
      state.reporter.start(thread_name(owner_.options.thread_name, "stall"), 0, body);
    } catch (...) {
      state.is_reporting.store(false, std::memory_order_relaxed);
      throw;
    }
  }

  scheduler& owner_;
  std::vector<stall> stalls_;
};

}  // namespace

void watch_for_stall(worker& stuck) noexcept {
  scheduler& owner = stuck.runtime();
  const bool has_task = stuck.stats.task.load(std::memory_order_relaxed) != nullptr;
  if (!has_task || owner.options.stall_threshold.nanoseconds() == 0) return;
  try {
    owner.extension<stall_watch>().check(stuck);
  } catch (...) {
    report_error(owner.sink, std::current_exception());
  }
}

}  // namespace detail

std::string stall_report::to_string() const {
  const auto held_ms = std::chrono::duration_cast<std::chrono::milliseconds>(held_for).count();
  return detail::describe_task(task_name) + " has held worker " + std::to_string(worker) + " for " +
         std::to_string(held_ms) + " ms, " + detail::describe_progress(place);
}

}  // namespace forkline
