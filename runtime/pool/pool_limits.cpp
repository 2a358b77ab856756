// Validation of a pool's options.
#include <forkline/errors.hpp>

#include "runtime/pool/pool_core.hpp"

#include <string>

namespace forkline::detail {
namespace {

[[noreturn]] void throw_bad_option(const std::string& what) {
  throw usage_error("thread_pool: " + what);
}

std::string field(const char* name, std::size_t value) {
  return std::string(name) + " (" + std::to_string(value) + ")";
}

}  // namespace

pool_limits checked_limits(pool_limits limits, std::size_t queue_capacity) {
  const std::size_t core = limits.core_threads;
  const std::size_t max = limits.max_threads == 0 ? core : limits.max_threads;
  if (core > pool_control::max_threads) {
    throw_bad_option(field("core_threads", core) + " must be at most " +
                     std::to_string(pool_control::max_threads));
  }
  if (max == 0)
    throw_bad_option("core_threads and max_threads are both 0, so no job could run: raise one");
  if (max < core) {
    throw_bad_option(field("max_threads", max) + " is below " + field("core_threads", core) +
                     ": raise it, or make it 0 to mean the same number");
  }
  if (queue_capacity == unbounded && max > std::max<std::size_t>(core, 1)) {
    throw_bad_option(
        field("max_threads", max) + " would never be reached, because a pool grows beyond " +
        field("core_threads", core) +
        " only when its queue is full: set queue_capacity, or raise core_threads and set "
        "allow_core_timeout");
  }
  if (limits.keep_alive < duration()) throw_bad_option("keep_alive must not be negative");
  if (limits.keep_alive == duration() && limits.allow_core_timeout) {
    throw_bad_option("keep_alive must be above zero when allow_core_timeout is set");
  }
  limits.max_threads = std::min(max, pool_control::max_threads);
  return limits;
}

pool_limits checked_limits(const thread_pool_options& options) {
  if (options.on_full < overflow::abort || options.on_full > overflow::discard_oldest) {
    throw_bad_option("on_full is not one of the values of `overflow`");
  }
  if (options.queue_capacity == 0 && options.on_full == overflow::discard_oldest) {
    throw_bad_option(
        "on_full is discard_oldest, but with a queue_capacity of 0 there is never an oldest "
        "job: use discard, or raise queue_capacity");
  }
  if (options.on_rejected && options.on_full != overflow::abort) {
    throw_bad_option("on_rejected takes the place of on_full: set only one of them");
  }
  return checked_limits(
      {options.core_threads, options.max_threads, options.keep_alive, options.allow_core_timeout},
      options.queue_capacity);
}

}  // namespace forkline::detail
