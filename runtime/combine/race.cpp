// The protocol is in race.hpp.
#include <forkline/detail/combine/race.hpp>

#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/errors.hpp>

namespace forkline::detail {

void race::open(slot_base& out, std::size_t count) noexcept {
  worker_core& worker = this_worker();
  out_ = &out;
  pending_ = count + 1;
  enter(*worker.current);
  worker.current = this;
}

bool race::child_completed(slot_base& child) noexcept {
  if (child.has_value()) mark(has_value);
  if (child.status() != completion_status::exception) {
    cancel(*this);
  } else {
    note_exception(child);
  }
  return arrive();
}

bool race::note_misuse(slot_base& child) noexcept {
  if (child.status() != completion_status::exception || !is_usage_error(child.exception())) {
    return false;
  }
  note_exception(child);
  return true;
}

void race::note_exception(slot_base& child) noexcept {
  if (auto first = fail_group(*this, child.take_exception())) first_exception_ = std::move(first);
}

bool race::close() noexcept {
  this_worker().current = parent;
  leave();
  if (has(has_value)) {
    if (first_exception_) report_error(*parent, std::move(first_exception_));
    return true;
  }
  first_exception_ ? out_->set_exception(std::move(first_exception_)) : out_->set_cancelled();
  return false;
}

}  // namespace forkline::detail
