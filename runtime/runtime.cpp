// The public `runtime`. It is the top layer: it makes a scheduler, and gives it its I/O service and
// its hooks.
#include <forkline/errors.hpp>
#include <forkline/runtime.hpp>

#include <chrono>
#include <string>

#include "runtime/base/process_exit.hpp"
#include "runtime/base/standard_descriptors.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/scheduler/cpu_quota.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline {
namespace {

std::unique_ptr<detail::scheduler> make_scheduler(runtime_options options) {
  detail::refuse_in_simulation("a runtime");
  if (options.workers == 0) options.workers = detail::default_worker_count();
  detail::check_options(options);
  detail::reserve_standard_descriptors();
  auto io = detail::make_io_service(options.backend, options.workers);
  detail::scheduler_hooks hooks{detail::make_tracer(options.workers), detail::watch_for_stall};
  return std::make_unique<detail::scheduler>(std::move(options), std::move(io), std::move(hooks));
}

/// The runtime cannot terminate if a task is waiting for the thread that called exit(). So this
/// only gives the other tasks time to unwind, before exit() destroys the objects that they use.
void wait_until_quiet(detail::scheduler& stopped) {
  constexpr std::chrono::milliseconds step{1};
  constexpr int max_steps = 1000;
  // This leaves the monitor time to pass on the tasks that the calling worker has queued.
  constexpr int quiet_steps_needed = 20;
  const std::size_t this_worker = detail::this_worker().owner == &stopped ? 1 : 0;
  int quiet_steps = 0;
  for (int steps = 0; steps < max_steps && quiet_steps < quiet_steps_needed; ++steps) {
    if (stopped.await_termination(step)) return;
    quiet_steps = stopped.idle.active() > this_worker ? 0 : quiet_steps + 1;
  }
}

}  // namespace

runtime::runtime(runtime_options options) : scheduler_(make_scheduler(std::move(options))) {}

runtime::runtime(std::in_place_t, std::unique_ptr<detail::scheduler> made) noexcept
    : scheduler_(std::move(made)) {}

runtime::~runtime() {
  if (!scheduler_) return;  // A hosted_runtime has left it to end with the process.
  if (scheduler_->process.in_child()) {
    [[maybe_unused]] const detail::scheduler* has_no_threads_to_join = scheduler_.release();
    return;
  }
  if (detail::is_exiting_on_other_thread()) {
    detail::hold_main_thread();
    if (detail::is_forkline_thread()) {
      scheduler_->shut_down(run_state::stop);
      wait_until_quiet(*scheduler_);
      [[maybe_unused]] const detail::scheduler* ends_with_the_process = scheduler_.release();
      return;
    }
  }
  if (detail::thread_owner() == scheduler_.get()) {
    detail::abort_with(
        "a runtime was destroyed on one of its own threads, and would wait for itself: call "
        "shutdown() there, and destroy it on another thread. To end the process, call "
        "quick_exit()");
  }
  // Tasks may use this object until they have unwound.
  scheduler_->shut_down(run_state::stop);
  static_cast<void>(scheduler_->await_termination(std::chrono::nanoseconds::max()));
}

detail::executor* runtime::executor() const { return &scheduler(); }

void runtime::shutdown() { scheduler().shut_down(run_state::shutdown); }
void runtime::shutdown_now() { scheduler().shut_down(run_state::stop); }

bool runtime::await_termination(duration limit) {
  detail::refuse_on_worker("await_termination");
  return scheduler().await_termination(limit);
}

run_state runtime::state() const { return scheduler().state(); }
std::size_t runtime::worker_count() const { return scheduler().worker_count(); }
io_backend runtime::backend() const { return scheduler().io->backend(); }
std::string runtime::backend_reason() const { return scheduler().io->reason(); }

}  // namespace forkline
