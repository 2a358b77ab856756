// Senders and receivers (P2300), as stdexec implements them: a scheduler for a runtime, an
// awaitable as a sender, and a sender as an awaitable.
#pragma once

#if !__has_include(<stdexec/execution.hpp>)
#error "forkline/interop/senders.hpp needs stdexec: put its include directory on the include path"
#endif

#include <stdexec/execution.hpp>

// stdexec has no version macro. Only copies from before it took C++26's final names match this.
#if !defined(STDEXEC) || __has_include(<stdexec/__detail/__affine_on.hpp>)
#error "forkline/interop/senders.hpp needs stdexec of May 2026 or newer"
#endif

#include <forkline/interop/detail/senders/awaited_sender.hpp>
#include <forkline/interop/detail/senders/task_sender.hpp>
#include <forkline/runtime_handle.hpp>
#include <forkline/scope.hpp>

#include <functional>
#include <utility>

namespace forkline {

/// A scheduler whose work runs on the workers of a runtime. Like a handle, it does not keep the
/// runtime alive, any thread may use it, and it is safe to use after the runtime is gone.
class runtime_scheduler {
public:
  using scheduler_concept = stdexec::scheduler_tag;

  /// Throws `usage_error` if the handle is empty.
  explicit runtime_scheduler(runtime_handle handle) : handle_(std::move(handle)) {
    if (handle_ == runtime_handle()) {
      detail::throw_usage_error(
          "runtime_scheduler was given an empty handle: get one from runtime::handle()");
    }
  }

  /// Returns a sender that completes on a worker, in a new task. It completes as stopped if a stop
  /// is requested, or shutdown_now() is called, before that task has run. If the runtime has been
  /// shut down, it completes at once with the error `rejected_execution`.
  [[nodiscard]] detail::schedule_sender<runtime_scheduler> schedule() const noexcept {
    return detail::schedule_sender<runtime_scheduler>(*this);
  }

  /// Work that has begun keeps its thread until it ends. Other work may have to wait for that.
  [[nodiscard]] static constexpr stdexec::forward_progress_guarantee query(
      stdexec::get_forward_progress_guarantee_t) noexcept {
    return stdexec::forward_progress_guarantee::parallel;
  }

  [[nodiscard]] const runtime_handle& handle() const noexcept { return handle_; }

  /// Two schedulers are equal if they refer to the same runtime.
  friend bool operator==(const runtime_scheduler&, const runtime_scheduler&) noexcept = default;

private:
  runtime_handle handle_;
};

/// Returns a sender that runs `work` as a new task on the scheduler's runtime. It owns the work,
/// and can be connected once. A stop request cancels the task.
///
/// When the work has completed and been destroyed, the sender completes on a worker: with the
/// value, even after a stop request, with the exception as a `std::exception_ptr`, or as stopped if
/// the work was cancelled. It is refused as runtime_scheduler::schedule() is.
template <is_awaitable W>
detail::task_sender<runtime_scheduler, W> as_sender(runtime_scheduler scheduler, W work) {
  return {std::move(scheduler), std::move(work)};
}

/// What awaiting a sender yields: void if it sends no value, a copy of its one value, or a
/// `std::tuple` of copies if it sends several.
template <class S>
using sender_value = detail::sole_value<S, detail::awaiting_env<runtime_scheduler>>;

/// A sender whose values, if it has several ways to send them, all give the same `sender_value`.
/// `stdexec::into_variant` makes one out of any other sender.
template <class S>
concept is_awaitable_sender = stdexec::sender_in<S, detail::awaiting_env<runtime_scheduler>> &&
                              requires { typename sender_value<S>; };

/// Connects and starts `sender`, and yields its value. The calling task goes on in its own runtime,
/// wherever the sender completes. An error is thrown: a `std::exception_ptr` as the exception that
/// it holds, a `std::error_code` as `std::system_error`, and anything else as itself.
///
/// Cancelling the task requests a stop. The await still ends only when the sender completes, so the
/// sender may borrow the task's locals, and a value or error that comes all the same is delivered.
/// If the sender stops, the await throws `cancelled` in a task that has been cancelled, and
/// otherwise `future_cancelled`. A task that is cancelled already does not start the sender.
///
/// The receiver's environment answers `get_stop_token`, `get_scheduler`, with a
/// `runtime_scheduler`, and `get_start_scheduler`. That last scheduler never fails or stops, and
/// its work inherits from the calling task. It must not be used after the sender has completed.
template <is_awaitable_sender S>
task<sender_value<S>> await_sender(S sender) {
  return with_scope(std::bind_front(detail::run_sender<runtime_scheduler, sender_value<S>, S>,
                                    std::move(sender)));
}

}  // namespace forkline
