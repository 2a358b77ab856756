#include <forkline/detail/await/failure_notes.hpp>
#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/base/error_sink.hpp>
#include <forkline/errors.hpp>

namespace forkline::detail {

void slot_base::set_exception(std::exception_ptr error) noexcept {
  std::construct_at(&error_, std::move(error));
  status_ = completion_status::exception;
}

void slot_base::set_current_exception() noexcept {
  if (std::exception_ptr error = current_failure()) {
    set_exception(std::move(error));
  } else {
    set_cancelled();
  }
}

void slot_base::set_usage_error(const char* message) noexcept {
  set_exception(make_error<usage_error>(message));
}

void slot_base::set_failure_from(slot_base& failed) noexcept {
  if (failed.status_ == completion_status::exception) {
    set_exception(failed.take_exception());
  } else {
    set_cancelled();
  }
}

std::exception_ptr slot_base::take_exception() noexcept {
  std::exception_ptr error = std::move(error_);
  drop_exception();
  set_cancelled();
  return error;
}

std::exception_ptr slot_base::take_failure() noexcept {
  if (status_ != completion_status::exception) return std::make_exception_ptr(cancelled());
  note_exception(error_, site().place);
  return take_exception();
}

void slot_base::drop_exception() noexcept { std::destroy_at(&error_); }

}  // namespace forkline::detail
