// The public `hosted_runtime`: its options, and the errors for calls on the wrong thread.
#include <forkline/errors.hpp>
#include <forkline/interop/event_loop.hpp>

#include <memory>
#include <string>
#include <utility>

#include "runtime/base/backoff.hpp"
#include "runtime/base/process_exit.hpp"
#include "runtime/base/standard_descriptors.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/scheduler/hosted.hpp"

namespace forkline {
namespace {

void refuse_options_of_threads(const runtime_options& options) {
  const auto refuse_if = [](bool is_set, const char* name, const char* reason) {
    if (!is_set) return;
    throw usage_error(std::string("runtime_options::") + name +
                      " does not apply to a hosted_runtime, which " + reason);
  };
  const runtime_options usual;
  const char* const no_thread = "has no thread of its own";
  const char* const no_monitor = "has no thread that could notice a stall";
  refuse_if(options.workers > 1, "workers", "has one worker");
  refuse_if(options.backend == io_backend::io_uring, "backend",
            "always uses epoll, because io_uring would start threads");
  refuse_if(options.thread_name != usual.thread_name, "thread_name", no_thread);
  refuse_if(options.on_thread_start != nullptr, "on_thread_start", no_thread);
  refuse_if(options.on_thread_stop != nullptr, "on_thread_stop", no_thread);
  refuse_if(options.pin_workers, "pin_workers", no_thread);
  refuse_if(options.on_stall != nullptr, "on_stall", no_monitor);
  refuse_if(
      options.stall_threshold.count() != 0 && options.stall_threshold != usual.stall_threshold,
      "stall_threshold", no_monitor);
}

std::unique_ptr<detail::scheduler> make_hosted_scheduler(runtime_options options) {
  detail::refuse_in_simulation("a hosted_runtime");
  if (detail::this_worker().owner != nullptr) {
    throw usage_error(
        "a hosted_runtime was made in a task, where it could be neither run nor destroyed: make it "
        "on the thread of its event loop");
  }
  refuse_options_of_threads(options);
  options.workers = 1;
  detail::check_options(options);
  detail::reserve_standard_descriptors();
  return std::make_unique<detail::hosted_scheduler>(
      std::move(options), detail::make_io_service(io_backend::epoll, 1),
      detail::scheduler_hooks{detail::make_tracer(1)});
}

detail::hosted_scheduler& as_hosted(detail::scheduler& made) noexcept {
  return static_cast<detail::hosted_scheduler&>(made);
}

}  // namespace

hosted_runtime::hosted_runtime(runtime_options options)
    : runtime(std::in_place, make_hosted_scheduler(std::move(options))) {}

hosted_runtime::~hosted_runtime() {
  detail::hosted_scheduler& hosted = as_hosted(*scheduler_);
  if (hosted.process.in_child()) return;
  if (hosted.state() == run_state::terminated) {
    // The last run_ready() may still be returning on another thread.
    for (detail::backoff delay; !hosted.try_claim();) delay.wait();
    return;
  }
  const bool can_run =
      detail::this_worker().owner == nullptr && detail::thread_owner() != scheduler_.get();
  if (can_run && hosted.try_claim()) {
    hosted.shut_down(run_state::stop);
    hosted.run_to_end();
  } else if (detail::is_exiting()) {
    [[maybe_unused]] const detail::scheduler* ends_with_the_process = scheduler_.release();
  } else {
    detail::abort_with(
        "a hosted_runtime was destroyed in a task, in its own run_blocking or during run_ready(), "
        "where it cannot run its tasks to their end: call shutdown_now() there, and destroy it "
        "from the event loop");
  }
}

int hosted_runtime::native_handle() const { return as_hosted(scheduler()).descriptor(); }

bool hosted_runtime::run_ready(duration limit) {
  detail::hosted_scheduler& hosted = as_hosted(scheduler());
  if (detail::this_worker().owner != nullptr) {
    throw usage_error(
        "run_ready was called in a task, or inside another run_ready: call it from the event loop, "
        "and do not run that loop from a task");
  }
  if (!hosted.try_claim()) {
    throw usage_error("run_ready was called on two threads at once: call it from one event loop");
  }
  const bool goes_on = hosted.run_ready(limit);
  hosted.release();
  return goes_on;
}

}  // namespace forkline
