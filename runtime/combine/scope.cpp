// How a scope waits for its children, and how failure and cancellation reach them.
//
// Any thread may spawn a child, and children complete on any worker. The scope lives in the frame
// of run_scope(), which must not return while a child can still touch it. The invariant is that
// `live_` counts every such child. `lock_` guards that count, the list of waiters and the flags.
//
// The child's half. count_child() adds to `live_` before the child starts. When the child
// completes, it records any failure, publishes its future and leaves the cancellation tree. Only
// then does child_released() subtract it, and wake the waiters if the count is zero. Unlocking
// `lock_` there is the child's last access to the scope.
//
// The parent's half. After the body has completed, run_scope() calls try_close(), which closes the
// scope if it finds `live_` at zero under the same lock. Otherwise run_scope() waits, shielded from
// cancellation, and tries again, because another child may be spawned before it resumes. A closed
// scope refuses new children, so it is safe to destroy.
//
// A scope has two nodes in the cancellation tree. `group_` holds the body and `children_`, and
// `children_` holds the children. The first exception cancels `group_`, and so everything, unless a
// supervisor's child threw it. scope::cancel() cancels only `children_`.
//
// A wait() that is cancelled does not complete at once. It cancels the children, queues itself
// again, and completes as cancelled when they are gone.
#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/errors.hpp>
#include <forkline/scope.hpp>

namespace forkline {
namespace detail {

// Returns true only if the waiting code is inside one of the scope's children, so that the wait
// could never complete. finish() then throws.
bool scope_wait::attempt() noexcept {
  for (const context* node = where; node != nullptr && node->nearest_scope != &scope_->group_;
       node = node->nearest_scope->parent) {
    if (node->nearest_scope == &scope_->children_) waits_for_itself_ = true;
  }
  return waits_for_itself_;
}

bool scope_wait::arm() noexcept {
  const spin_guard guard(scope_->lock_);
  if (scope_->live_ == 0) return false;
  scope_->waiters_.push_front(*this);
  is_queued_ = true;
  return true;
}

after_cancel scope_wait::on_cancel() noexcept {
  const spin_guard guard(scope_->lock_);
  if (!std::exchange(is_queued_, false)) return after_cancel::nothing;
  scope_->waiters_.remove(*this);
  return after_cancel::forward;
}

void scope_wait::forward_cancel() noexcept {
  cancelled_ = true;
  if (!attempt()) {
    scope_->cancel();
    if (arm()) return;  // *this may be gone from here on.
  }
  wake();
}

void scope_wait::finish() const {
  if (waits_for_itself_) {
    throw_usage_error(
        "a child awaited its own scope's wait(), which could never end: wait in the scope's body");
  }
}

}  // namespace detail

scope::scope(bool is_supervisor) noexcept : is_supervisor_(is_supervisor) {
  detail::worker_core& worker = detail::this_worker();
  group_.enter(*worker.current);
  children_.enter(group_);
  worker.current = &group_;
}

scope::~scope() {
  while (made_ != nullptr) delete std::exchange(made_, made_->older);
  children_.leave();
  group_.leave();
  detail::this_worker().current = group_.parent;
}

void scope::cancel() noexcept {
  // If the whole group is already cancelled, this call is not what stops the children.
  if (!group_.has(detail::context::is_cancelled)) {
    const detail::spin_guard guard(lock_);
    was_cancel_called_ = true;
  }
  detail::cancel(children_);
}

void scope::count_child() {
  const detail::spin_guard guard(lock_);
  if (is_closed_) detail::throw_usage_error("this scope has ended: spawn from its body or a child");
  ++live_;
  size_.fetch_add(1, std::memory_order_relaxed);
}

void scope::keep(made_object& object) noexcept {
  const detail::spin_guard guard(lock_);
  object.older = std::exchange(made_, &object);
}

void scope::fail(std::exception_ptr error) noexcept {
  if (auto first = detail::fail_group(group_, std::move(error)))
    first_exception_ = std::move(first);
}

void scope::child_completed(detail::slot_base& child) noexcept {
  if (child.status() == detail::completion_status::exception && !is_supervisor_) {
    fail(child.take_exception());
  } else if (child.status() == detail::completion_status::cancelled &&
             group_.has(detail::context::is_cancelled)) {
    const detail::spin_guard guard(lock_);
    has_cancelled_child_ = has_cancelled_child_ || !was_cancel_called_;
  }
  size_.fetch_sub(1, std::memory_order_relaxed);
}

void scope::child_released() noexcept {
  const detail::spin_guard guard(lock_);
  if (--live_ != 0) return;
  while (detail::scope_wait* waiting = waiters_.pop_front()) {
    waiting->is_queued_ = false;
    waiting->wake();
  }
}

void scope::body_completed(detail::slot_base& body) noexcept {
  if (body.status() == detail::completion_status::exception) {
    fail(body.take_exception());
  } else if (body.status() == detail::completion_status::cancelled) {
    detail::cancel(group_);
  }
}

bool scope::try_close() noexcept {
  const detail::spin_guard guard(lock_);
  is_closed_ = live_ == 0;
  return is_closed_;
}

}  // namespace forkline
