#include <forkline/detail/combine/race.hpp>

namespace forkline::detail {

void race::open(slot_base& out, std::size_t children) noexcept {
  worker_core& worker = this_worker();
  out_ = &out;
  pending_.store(children + 1, std::memory_order_relaxed);
  enter(*worker.current);
  worker.current = this;
}

bool race::child_ended(slot_base& child) noexcept {
  if (child.status() == completion_status::exception && mark(has_exception))
    first_exception_ = &child;
  cancel(*this);
  return arrive();
}

bool race::close(std::span<slot_base* const> children) noexcept {
  this_worker().current = parent;
  leave();
  bool has_value = false;
  for (const slot_base* child : children) has_value = has_value || child->has_value();
  if (!has_value) {
    if (first_exception_ != nullptr) {
      out_->set_failure_from(*first_exception_);
    } else {
      out_->set_cancelled();
    }
  }
  for (slot_base* child : children) {
    if (child->status() == completion_status::exception)
      report_error(*parent, child->take_exception());
  }
  return has_value;
}

}  // namespace forkline::detail
