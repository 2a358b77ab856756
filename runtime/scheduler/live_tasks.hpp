// The roots of a runtime's cancellation tree, and how it knows that its last task has ended.
//
// Each worker has a list of the tasks that it spawned, and one more list holds those from external
// threads. While the runtime runs, a task touches only its own list, so workers share no counter.
//
// Shutdown needs one total. close() marks each list as closed and adds its count to `total_`, and
// from then on the tasks of that list update the total too. The total starts at 1, which close()
// subtracts last, so it reaches zero exactly once: when every list is closed and empty.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <atomic>
#include <cstddef>
#include <span>
#include <vector>

namespace forkline::detail {

struct alignas(cache_line_size) task_list : cancel_scope {
  // Guarded by the lock.
  std::size_t count = 0;
  bool is_closed = false;
};

class live_tasks {
public:
  live_tasks(executor& owner, std::size_t workers) : lists_(workers + 1) {
    for (task_list& list : lists_) {
      list.parent = nullptr;
      list.owner = &owner;
    }
  }

  [[nodiscard]] task_list& of_worker(std::size_t index) noexcept { return lists_[index + 1]; }
  [[nodiscard]] task_list& of_external_threads() noexcept { return lists_.front(); }
  [[nodiscard]] std::span<task_list> lists() noexcept { return lists_; }

  /// Returns false if it refuses the task: in the external threads' list after close(), and in any
  /// list after the last task has ended.
  [[nodiscard]] bool add(task_list& list, task_root& task) noexcept {
    const spin_guard guard(list.lock);
    if (list.is_closed) {
      if (&list == &of_external_threads()) return false;
      std::size_t total = total_.load(std::memory_order_relaxed);
      do {
        if (total == 0) return false;
      } while (!total_.compare_exchange_weak(total, total + 1, std::memory_order_relaxed));
    }
    ++list.count;
    task.enter_locked(list, node_kind::task);
    return true;
  }

  /// These two return true if no task is left and none can come. close() is called once.
  [[nodiscard]] bool remove(task_root& task) noexcept {
    auto& list = static_cast<task_list&>(*task.parent);
    const spin_guard guard(list.lock);
    list.children.remove(task);
    --list.count;
    return list.is_closed && count_down();
  }
  [[nodiscard]] bool close() noexcept {
    for (task_list& list : lists_) {
      const spin_guard guard(list.lock);
      list.is_closed = true;
      total_.fetch_add(list.count, std::memory_order_relaxed);
    }
    return count_down();
  }

  /// Cancels every task, including those that are added later.
  void cancel_all() noexcept {
    for (task_list& list : lists_) cancel(list);
  }

private:
  bool count_down() noexcept { return total_.fetch_sub(1, std::memory_order_acq_rel) == 1; }

  std::vector<task_list> lists_;
  std::atomic<std::size_t> total_{1};
};

}  // namespace forkline::detail
