// A plug-in with hidden symbols. Where forkline is a static library, it holds a second copy.
#include <forkline/async_generator.hpp>
#include <forkline/runtime.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>

#include <chrono>

using namespace forkline;

namespace {

task<long> sleep_once() {
  co_await sleep_for(std::chrono::milliseconds(1));
  co_return 1;
}

task<long> return_at_once() { co_return 1; }
async_generator<long> yield_once() { co_yield 1; }

}  // namespace

// Only the names have C linkage. The host calls these as C++ functions.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wreturn-type-c-linkage"
#endif
#define EXPORTED extern "C" [[gnu::visibility("default")]]

EXPORTED task<long> make_sleeping_task() { return sleep_once(); }
EXPORTED task<long> make_ready_task() { return return_at_once(); }
EXPORTED async_generator<long> make_generator() { return yield_once(); }
EXPORTED void call_spawn() { static_cast<void>(spawn(return_at_once())); }
EXPORTED long use_host_runtime(runtime& host) { return host.block_on(sleep_once()); }
EXPORTED long use_local_runtime(runtime& /*host*/) { return run(sleep_once()); }

EXPORTED long use_static_runtime(runtime& /*host*/) {
  static runtime own({.workers = 2});
  return own.block_on(sleep_once());
}
