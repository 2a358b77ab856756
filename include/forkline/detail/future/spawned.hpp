// A spawned task: its future's state, its region and its work, in one allocation.
#pragma once

#include <forkline/detail/await/launch.hpp>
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
    retire(root);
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

/// Starts `work` on `target` from any thread, or if that is null on the current runtime.
template <is_operation Op>
future<typename Op::operation_result> spawn_operation(scheduler* target, Op work) {
  state_ptr<spawned<Op>> own(new spawned<Op>(std::move(work)));
  future<typename Op::operation_result> handle(own.copy_unshared());
  if (target != nullptr) {
    launch_on(*target, own->root, *own);
  } else {
    launch(own->root, *own);
  }
  static_cast<void>(own.detach());  // The task releases it.
  return handle;
}

}  // namespace forkline::detail
