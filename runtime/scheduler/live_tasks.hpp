// The roots of a runtime's cancellation tree, and how it knows that its last task has ended.
//
// Each worker has a list of the tasks it spawned, and one more holds those from outside. While the
// runtime runs, a task touches only its list, so workers share nothing. close() adds each list's
// count to one total, which tasks of a closed list keep from then on. It holds a count of its own
// meanwhile, so the total reaches zero once, when every list is closed and empty.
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
  live_tasks(scheduler& owner, std::size_t workers);

  [[nodiscard]] task_list& of_worker(std::size_t index) noexcept { return lists_[index + 1]; }
  [[nodiscard]] task_list& of_outsiders() noexcept { return lists_.front(); }
  [[nodiscard]] std::span<task_list> lists() noexcept { return lists_; }

  /// False for an outsider after close(), and for anyone after the last task has ended.
  [[nodiscard]] bool add(task_list& list, task_root& task) noexcept;
  /// Each is true if no task is left and none can come. close() is called once.
  [[nodiscard]] bool remove(task_root& task) noexcept;
  [[nodiscard]] bool close() noexcept;

  /// Present tasks and later ones.
  void cancel_all() noexcept;

private:
  bool count_down() noexcept { return total_.fetch_sub(1, std::memory_order_acq_rel) == 1; }

  std::vector<task_list> lists_;
  std::atomic<std::size_t> total_{1};
};

}  // namespace forkline::detail
