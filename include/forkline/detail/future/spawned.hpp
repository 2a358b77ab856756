// A spawned task: its future's state, its region and its work, in one allocation.
#pragma once

#include <forkline/future.hpp>

#include <memory>
#include <utility>

namespace forkline::detail {

/// It runs as a job to start the work and, if that suspends, again at its end.
template <class Op>
class spawned : public future_state<typename Op::operation_result> {
  bool has_work_ = true;  // Here it fits in the slot's padding, which a std::optional's would not.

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

  /// Publishes the ending, takes `root` out of the tree and releases the task's own reference.
  virtual void end() noexcept {
    this->publish();
    root.owner->end_task(root);
    this->release();
  }

private:
  void run() noexcept final {
    if (this->status() == completion_status::pending && !start_child(work_, *this, root)) return;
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
future<typename Op::operation_result> launch_task(spawned<Op>* task, const launch_site& site) {
  state_ptr<spawned<Op>> own(task);
  future<typename Op::operation_result> handle(own.copy_unshared());
  launch(task->root, *task, site);
  static_cast<void>(own.detach());  // The task releases this reference when it ends.
  return handle;
}

/// launch_task() for any awaitable. An lvalue is borrowed.
template <is_awaitable W>
future<awaited<W>> spawn_at(const launch_site& site, W&& work) {
  return detail::launch_task(new spawned(detail::to_operation(std::forward<W>(work))), site);
}

}  // namespace forkline::detail
