#include <forkline/errors.hpp>
#include <forkline/runtime.hpp>

#include <string>

#include "runtime/scheduler/cpu_quota.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline {
namespace {

runtime_options checked(runtime_options options) {
  detail::refuse_in_simulation("a runtime");
  if (options.workers == 0) options.workers = detail::default_worker_count();
  if (options.workers > detail::max_worker_count) {
    throw usage_error("runtime_options::workers is " + std::to_string(options.workers) +
                      ", and the limit is " + std::to_string(detail::max_worker_count));
  }
  if (options.max_blocking_threads == 0) {
    throw usage_error("runtime_options::max_blocking_threads must be at least 1");
  }
  if (options.blocking_keep_alive.nanoseconds() <= 0) {
    throw usage_error("runtime_options::blocking_keep_alive must be greater than zero");
  }
  if (options.stall_threshold.nanoseconds() < 0) {
    throw usage_error("runtime_options::stall_threshold is negative: use zero for no reports");
  }
  return options;
}

}  // namespace

void detail::refuse_on_worker(const char* function) {
  if (this_worker().owner == nullptr) return;
  throw usage_error(std::string(function) +
                    " was called on a worker, which must not block: co_await the work instead, or "
                    "make the call inside run_blocking");
}

void detail::block_for_value(future_core& state, slot_base& ended) {
  state.block_until_done();
  state.observe();
  if (ended.status() == completion_status::cancelled)
    throw future_cancelled("the awaited work was cancelled");
}

runtime::runtime(runtime_options options)
    : scheduler_(std::make_unique<detail::scheduler>(checked(std::move(options)))) {}

runtime::~runtime() {
  if (scheduler_->process().in_child()) {
    [[maybe_unused]] const detail::scheduler* has_no_threads_to_join = scheduler_.release();
    return;
  }
  if (detail::belongs_to() == scheduler_.get()) {
    detail::abort_with(
        "a runtime was destroyed on one of its own threads, and would wait for itself: call "
        "shutdown() there, and destroy it on another thread");
  }
  // Tasks may use this object until they have unwound.
  scheduler_->shutdown_now();
  static_cast<void>(scheduler_->await_termination(std::chrono::nanoseconds::max()));
}

detail::scheduler& runtime::scheduler() const {
  scheduler_->process().check("runtime");
  detail::refuse_in_simulation("a runtime");
  return *scheduler_;
}

void runtime::shutdown() { scheduler().shutdown(); }
void runtime::shutdown_now() { scheduler().shutdown_now(); }

bool runtime::await_termination(duration limit) {
  detail::refuse_on_worker("await_termination");
  return scheduler().await_termination(limit);
}

run_state runtime::state() const { return scheduler().state(); }
std::size_t runtime::worker_count() const { return scheduler().worker_count(); }
io_backend runtime::backend() const { return scheduler().io()->backend(); }
std::string runtime::backend_reason() const { return scheduler().io()->reason(); }

}  // namespace forkline
