// `lock_` guards the count of children, the waiters and the verdict. A child gives up its count
// last of all, and the scope closes under the same lock, so no child touches a scope that is gone.
#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/errors.hpp>
#include <forkline/scope.hpp>

namespace forkline {
namespace detail {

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

void scope::throw_if_failed() {
  if (first_exception_) std::rethrow_exception(std::exchange(first_exception_, nullptr));
  if (has_cancelled_child_) throw cancelled();
}

}  // namespace forkline
