// The part of an await_callback() that its completer points at.
#pragma once

#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/await/outside_wait.hpp>
#include <forkline/detail/future/future_wait.hpp>
#include <forkline/errors.hpp>

#include <exception>
#include <utility>

namespace forkline::detail {

/// The completer stores the completion straight into the caller's slot. It leaves the slot pending
/// if it is destroyed unused.
template <class T>
class callback_wait : public outside_wait {
public:
  [[nodiscard]] slot<T>& out() const noexcept { return static_cast<slot<T>&>(*out_); }

protected:
  explicit callback_wait(const char* waits_for) noexcept : waits_for_(waits_for) {}
  callback_wait(callback_wait&&) noexcept = default;
  callback_wait& operator=(callback_wait&&) noexcept = default;
  ~callback_wait() = default;

  std::exception_ptr start_error_;

private:
  const char* waits_for() const noexcept final { return waits_for_; }

  void conclude() noexcept final {
    slot<T>& ending = out();
    const completion_status status = ending.status();
    if (start_error_) [[unlikely]] {
      ending.clear();
      ending.set_from([this]() -> T { std::rethrow_exception(std::move(start_error_)); });
    } else if (status == completion_status::pending || status == completion_status::cancelled) {
      ending.clear();
      if (cancel_requested(*where)) {
        ending.set_cancelled();
      } else if (status == completion_status::cancelled) {
        ending.set_exception(make_error<future_cancelled>(future_cancelled_message));
      } else {
        ending.set_exception(
            make_error<broken_promise>("the callback was destroyed without being called"));
      }
    }
  }

  const char* waits_for_;
};

}  // namespace forkline::detail
