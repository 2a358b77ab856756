#include <forkline/detail/cancel/locals.hpp>
#include <forkline/errors.hpp>
#include <forkline/this_task.hpp>

namespace forkline {

bool detail::yield_operation::begin(slot<void>& out) noexcept {
  where = this_worker().current;
  if (cancel_requested(*where)) {
    out.set_cancelled();
    return true;
  }
  out_ = &out;
  this_worker().owner->yield(*this);  // *this may be gone from here on.
  return false;
}

void detail::yield_operation::run() noexcept {
  end_wait();
  if (cancel_requested(*where)) {
    out_->set_cancelled();
  } else {
    static_cast<slot<void>*>(out_)->set_value();
  }
  this_worker().next = out_;
}

const detail::local_binding*& detail::locals_outside_tasks() noexcept {
  static thread_local constinit const local_binding* innermost = nullptr;
  return innermost;
}

bool this_task::is_cancelled() noexcept {
  const detail::context* current = detail::this_worker().current;
  return current != nullptr && detail::cancel_requested(*current);
}

std::size_t this_task::worker_index() {
  const detail::executor* const owner = detail::this_worker().owner;
  if (owner == nullptr) detail::refuse_external_thread("this_task::worker_index");
  return owner->worker_index();
}

void this_task::set_name(std::string_view name) {
  const detail::context* current = detail::this_worker().current;
  detail::task_root* task = current != nullptr ? current->nearest_scope->task : nullptr;
  if (task == nullptr) {
    detail::throw_usage_error("this_task::set_name() was called outside a task: call it in one");
  }
  task->name.set(std::string(name), task->lock);
  task->owner->record_rename();
}

}  // namespace forkline
