// context.hpp describes the tree and its locks, and primitive_wait.hpp how a waiter is interrupted.
#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <utility>

#include "runtime/cancel/interrupt.hpp"

namespace forkline::detail {
namespace {

/// The waiters whose forward_cancel() this thread still has to call. Such a call may cancel more
/// work, which adds more waiters, and so on without limit. To bound the stack, only the outermost
/// run() on a thread makes the calls.
class forwarded_cancels {
public:
  void add(waiter& interrupted) noexcept {
    interrupted.next_runnable = std::exchange(first_, &interrupted);
  }

  void run() noexcept {
    if (std::exchange(running_, true)) return;
    const outside_compute on_this_thread;
    while (first_ != nullptr) {
      static_cast<waiter*>(std::exchange(first_, first_->next_runnable))->forward_cancel();
    }
    running_ = false;
  }

  void hold() noexcept { running_ = true; }
  [[nodiscard]] runnable* take() noexcept {
    running_ = false;
    return std::exchange(first_, nullptr);
  }
  /// Others are here already if a stop callback on a fiber has awaited, and so has polled.
  void adopt(runnable* taken) noexcept {
    runnable** end = &first_;
    while (*end != nullptr) end = &(*end)->next_runnable;
    *end = taken;
  }

private:
  runnable* first_ = nullptr;
  bool running_ = false;
};

thread_local constinit forwarded_cancels pending_forwards;

}  // namespace

void interrupt(waiter& waiting) noexcept {
  switch (waiting.on_cancel()) {
    case after_cancel::nothing:
      break;
    case after_cancel::wake:
      waiting.wake_cancelled();
      break;
    case after_cancel::forward:
      pending_forwards.add(waiting);
      break;
  }
}

void context::unlink() noexcept {
  outwait_cancel();
  if (has(is_linked)) parent->remove_child(*this);
  // This must come second: until the context is unlinked, a cancel() from above can still mark it.
  if (has(is_cancelled)) nearest_scope->cancelled_contexts.fetch_sub(1, std::memory_order_relaxed);
}

void cancel_scope::enter(context& outer, node_kind as) noexcept {
  if (&outer != outer.nearest_scope) link_upwards(outer);
  const spin_guard guard(outer.lock);
  enter_locked(outer, as);
}

void cancel_scope::enter_locked(context& outer, node_kind as) noexcept {
  parent = &outer;
  owner = outer.nearest_scope->owner;
  place = outer.nearest_scope->place;
  locals = outer.nearest_scope->locals;
  task = as == node_kind::task ? static_cast<task_root*>(this) : outer.nearest_scope->task;
  outer.add_child(*this, as);
  // Checking the mark of `outer` alone would not do. The caller may already have seen a mark higher
  // up, from a cancel() that has not yet come down to `outer`.
  if (as != node_kind::shield && cancel_requested(outer)) {
    cancelled_contexts.fetch_add(1, std::memory_order_relaxed);
    mark(is_cancelled);
  }
}

void cancel(context& target) noexcept {
  cancel_subtree(target, cancel_batch_size);  // The target may be gone from here on.
  pending_forwards.run();
}

void hold_forwarded_cancels(runnable* taken) noexcept {
  pending_forwards.adopt(taken);
  pending_forwards.hold();
}

runnable* take_forwarded_cancels() noexcept { return pending_forwards.take(); }

void run_forwarded_cancels(runnable* taken) noexcept {
  pending_forwards.adopt(taken);
  pending_forwards.run();
}

void link_upwards(context& lowest) noexcept {
  // Stop at the first node that is linked. The thread that linked it also links its ancestors.
  for (context* node = &lowest; node != node->nearest_scope && !node->has(context::is_linked);
       node = node->parent) {
    bool inherits = false;
    {
      const spin_guard guard(node->parent->lock);
      if (!node->mark(context::is_linked)) return;
      node->parent->add_child(*node, node_kind::fork);
      inherits = node->parent->has(context::is_cancelled);
    }
    if (inherits) cancel(*node);
  }
}

bool waiter::suspend(if_cancelled policy) noexcept {
  context& current = *where;
  note_start();
  if (&current != current.nearest_scope) link_upwards(current);
  {
    const spin_guard guard(current.lock);
    if (policy == if_cancelled::wait || !current.has(context::is_cancelled)) {
      if (!arm()) return false;
      current.add_child(*this, node_kind::waiter);
      return true;
    }
    if (policy == if_cancelled::end) {
      cancelled_ = true;
      return false;
    }
    current.add_child(*this, node_kind::waiter);
  }
  pending_forwards.add(*this);
  pending_forwards.run();
  return true;
}

}  // namespace forkline::detail
