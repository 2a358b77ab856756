// What a join does when a branch fails. The protocol is in join.hpp.
#include <forkline/detail/combine/join.hpp>

#include <forkline/detail/cancel/first_failure.hpp>

namespace forkline::detail {

void join::note_failure(slot_base& branch) noexcept {
  if (branch.status() == completion_status::cancelled) {
    mark(has_cancelled_child);
    cancel(*this);
  } else if (auto first = fail_group(*this, branch.take_exception())) {
    out_->set_exception(std::move(first));  // Nobody reads `out_` until every branch has arrived.
  }
}

void join::note_error(std::error_code error) noexcept {
  if (mark(has_error)) std::construct_at(&first_error_, error);
  cancel(*this);
}

join::join_outcome join::close_marked() noexcept {
  unlink();
  if (has(has_exception)) return join_outcome::failure;
  if (has(has_error)) return join_outcome::error;
  if (!has(has_cancelled_child)) return join_outcome::values;
  out_->set_cancelled();
  return join_outcome::failure;
}

}  // namespace forkline::detail
