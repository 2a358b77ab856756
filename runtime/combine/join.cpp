#include <forkline/detail/combine/join.hpp>

namespace forkline::detail {

void join::note_failure(slot_base& branch) noexcept {
  if (branch.status() == completion_status::cancelled) {
    mark(has_cancelled_child);
  } else if (mark(has_exception)) {
    first_exception_ = &branch;
  } else {
    report_error(*this, branch.take_exception());
  }
  cancel(*this);
}

void join::note_error(std::error_code error) noexcept {
  if (mark(has_error)) std::construct_at(&first_error_, error);
  cancel(*this);
}

join::verdict join::close_marked() noexcept {
  unlink();
  if (has(has_exception)) {
    out_->set_failure_from(*first_exception_);
    return verdict::failure;
  }
  if (has(has_error)) return verdict::error;
  if (!has(has_cancelled_child)) return verdict::values;
  out_->set_cancelled();
  return verdict::failure;
}

}  // namespace forkline::detail
