#include "runtime/scheduler/live_tasks.hpp"

namespace forkline::detail {

live_tasks::live_tasks(executor& owner, std::size_t workers) : lists_(workers + 1) {
  for (task_list& list : lists_) {
    list.parent = nullptr;
    list.owner = &owner;
  }
}

bool live_tasks::add(task_list& list, task_root& task) noexcept {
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

bool live_tasks::remove(task_root& task) noexcept {
  auto& list = static_cast<task_list&>(*task.parent);
  const spin_guard guard(list.lock);
  list.children.remove(task);
  --list.count;
  return list.is_closed && count_down();
}

bool live_tasks::close() noexcept {
  for (task_list& list : lists_) {
    const spin_guard guard(list.lock);
    list.is_closed = true;
    total_.fetch_add(list.count, std::memory_order_relaxed);
  }
  return count_down();
}

void live_tasks::cancel_all() noexcept {
  for (task_list& list : lists_) cancel(list);
}

}  // namespace forkline::detail
