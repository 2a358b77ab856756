// The checks of runtime_options that every kind of runtime makes.
#include <forkline/errors.hpp>

#include <string>

#include "runtime/scheduler/cpu_quota.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {

void check_options(const runtime_options& options) {
  if (options.workers > max_worker_count) {
    throw usage_error("runtime_options::workers is " + std::to_string(options.workers) +
                      ", and the limit is " + std::to_string(max_worker_count));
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
}

}  // namespace forkline::detail
