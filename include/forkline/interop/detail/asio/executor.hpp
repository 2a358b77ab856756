// An Asio executor whose functions run on a runtime's workers.
#pragma once

#include <forkline/detail/await/executor.hpp>
#include <forkline/detail/scheduler/late_launch.hpp>
#include <forkline/interop/detail/asio/contexts.hpp>
#include <forkline/runtime_handle.hpp>

#include <exception>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// The function may have started a timer on a stream's executor, for which something must wait.
template <class F>
void call_function(F& function, bool is_for_streams) {
  std::move(function)();
  if (is_for_streams) stream_context::get().start_thread_if_needed();
}

/// A task that calls one function. It does so even if it is cancelled, because the function may be
/// what completes an operation that is being cancelled.
template <class F>
class posted_function final : public runnable {
public:
  posted_function(F function, bool is_for_streams)
      : function_(std::move(function)), is_for_streams_(is_for_streams) {}

  task_root root;

private:
  void run() noexcept override {
    const std::unique_ptr<posted_function> own(this);
    try {
      call_function(*function_, is_for_streams_);
    } catch (...) {
      report_error(root, std::current_exception());
    }
    function_.reset();
    root.owner->end_task(root);
  }

  std::optional<F> function_;
  bool is_for_streams_;
};

struct for_streams {};

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR

namespace forkline::inline FORKLINE_ASIO_FLAVOUR {

/// An Asio executor that runs each function as a task of a runtime. It converts to any_io_executor.
/// Any thread may use it, and it may outlive the runtime. What a function throws goes to
/// `on_error`, unless asio::dispatch() ran it inline, which it does on that runtime's workers.
///
/// After shutdown() or shutdown_now(), functions still run until the runtime's last task has ended.
/// Later ones are destroyed without being called. Asio's work guards do not delay that.
class asio_executor {
  using blocking_t = detail::net::execution::blocking_t;

public:
  /// Refers to the runtime of the calling task. Outside a task, it throws `usage_error`.
  asio_executor() : asio_executor(runtime_handle::current()) {}
  explicit asio_executor(runtime_handle target) noexcept : runtime_(std::move(target)) {}
  /// This is internal, and not for users.
  asio_executor(runtime_handle target, detail::for_streams) noexcept
      : runtime_(std::move(target)), is_for_streams_(true) {}

  [[nodiscard]] const runtime_handle& handle() const noexcept { return runtime_; }

  // The rest is what Asio calls.

  template <class F>
  void execute(F&& function) const {
    if (may_block_ && detail::is_inside(runtime_.visit())) {
      std::decay_t<F> own(std::forward<F>(function));
      return detail::call_function(own, is_for_streams_);
    }
    auto posted = std::make_unique<detail::posted_function<std::decay_t<F>>>(
        std::forward<F>(function), is_for_streams_);
    if (detail::try_launch_late(runtime_.visit(), posted->root, *posted)) {
      static_cast<void>(posted.release());  // NOLINT(bugprone-unused-return-value): it owns itself.
    }
  }

  [[nodiscard]] detail::net::execution_context& query(
      detail::net::execution::context_t) const noexcept {
    return is_for_streams_ ? detail::stream_context::get().io : detail::pool_context();
  }
  [[nodiscard]] blocking_t query(blocking_t) const noexcept {
    return may_block_ ? blocking_t(blocking_t::possibly) : blocking_t(blocking_t::never);
  }
  [[nodiscard]] asio_executor require(blocking_t::never_t) const noexcept { return with(false); }
  [[nodiscard]] asio_executor require(blocking_t::possibly_t) const noexcept { return with(true); }

  // A work guard calls these through a strand, in some versions of Asio and Beast.
  void on_work_started() const noexcept {}
  void on_work_finished() const noexcept {}

  friend bool operator==(const asio_executor&, const asio_executor&) noexcept = default;

private:
  [[nodiscard]] asio_executor with(bool may_block) const noexcept {
    asio_executor changed = *this;
    changed.may_block_ = may_block;
    return changed;
  }

  runtime_handle runtime_;
  bool may_block_ = true;
  bool is_for_streams_ = false;
};

}  // namespace forkline::inline FORKLINE_ASIO_FLAVOUR
