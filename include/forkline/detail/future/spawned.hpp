// A spawned task. Its future's state, its cancellation scope and its work share one allocation.
#pragma once

#include <forkline/future.hpp>

#include <memory>
#include <utility>

namespace forkline::detail {

/// The task is its own work's slot. Its run() is called once to start the work and, if the work
/// suspends, again when it has completed. The work is destroyed before the completion is published.
template <class Op>
class spawned : public future_state<typename Op::operation_result> {
  bool has_work_ = true;  // Here it fits in the slot's padding. A std::optional's flag would not.

public:
  explicit spawned(Op&& work) : work_(std::move(work)) {}

  bool cancel() noexcept final {
    if (this->is_done()) return false;
    detail::cancel(root);
    return true;
  }

  task_root root;

protected:
  ~spawned() override { drop_work(); }

  /// Publishes the completion, unlinks `root` and releases the task's own reference, which may
  /// destroy *this.
  virtual void end() noexcept {
    this->publish();
    root.owner->end_task(root);
    this->release();
  }

private:
  void run() noexcept final {
    if (this->status() == completion_status::pending && !start_child(work_, *this, root)) return;
    if (this->has_failed()) [[unlikely]] {
      note_failed_task(root, *this, this->sink);
    }
    drop_work();
    end();
  }

  void drop_work() noexcept {
    if (std::exchange(has_work_, false)) std::destroy_at(std::addressof(work_));
  }

  union {
    Op work_;
  };
};

/// Starts `task`, which was just made with `new`, and returns its future. spawn(), scopes,
/// scheduled jobs, block_on() and simulate() all come here.
template <class Op>
[[gnu::always_inline]] inline future<typename Op::operation_result> launch_task(
    spawned<Op>* task, const launch_site& site) {
  state_ptr<spawned<Op>> own(task);
  future<typename Op::operation_result> handle(own.copy_unshared());
  launch(task->root, *task, site);
  static_cast<void>(own.detach());  // The task releases this reference when it ends.
  return handle;
}

/// launch_task() for any awaitable. An lvalue is borrowed.
template <is_awaitable W>
[[gnu::always_inline]] inline future<awaited<W>> spawn_at(const launch_site& site, W&& work) {
  if constexpr (is_operation<W>) {
    return detail::launch_task(new spawned(std::forward<W>(work)), site);  // This saves a move.
  } else {
    return detail::launch_task(new spawned(detail::to_operation(std::forward<W>(work))), site);
  }
}

}  // namespace forkline::detail
