#include <forkline/detail/join.hpp>

namespace forkline::detail {

void join::note_failure(slot_base& branch) noexcept {
  if (branch.how() == ending::cancelled) {
    mark(was_cut_short);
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
  rejoin();
  if (has(has_exception)) {
    out_->set_failure_from(*first_exception_);
    return verdict::failure;
  }
  if (has(has_error)) return verdict::error;
  if (!has(was_cut_short)) return verdict::values;
  out_->set_cancelled();
  return verdict::failure;
}

}  // namespace forkline::detail
