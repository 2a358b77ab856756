// How a coroutine of another library awaits something of forkline's. foreign.hpp is the opposite
// direction.
//
// We know nothing about that coroutine's lifetime, so the work runs as a new task on the current
// runtime, and inherits neither cancellation nor task-locals. When the work completes, the
// coroutine is resumed on a worker, inside that task. The task ends when the coroutine next
// suspends or returns.
#pragma once

#include <forkline/awaitable.hpp>

#include <coroutine>
#include <memory>
#include <utility>

namespace forkline::detail {

template <class W>
class external_awaiter final : slot<awaited<W>> {
public:
  explicit external_awaiter(W&& work) : work_(detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard]] bool await_ready() const noexcept { return false; }

  void await_suspend(std::coroutine_handle<> waiting) {
    waiting_ = waiting;
    root_ = std::make_unique<task_root>();
    launch(*root_, *this);  // *this may be gone from here on.
  }

  awaited<W> await_resume() { return this->take(); }

private:
  /// Runs once to start the work and, if the work suspends, again when it has completed.
  void run() noexcept override {
    if (this->status() == completion_status::pending && !work_.start(*this)) return;
    const std::unique_ptr<task_root> root = std::move(root_);
    waiting_.resume();  // *this may be gone from here on.
    root->owner->end_task(*root);
  }

  operation_for<W> work_;
  std::coroutine_handle<> waiting_;
  std::unique_ptr<task_root> root_;
};

}  // namespace forkline::detail
