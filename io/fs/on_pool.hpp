// Runs a call that may wait for the disk on the blocking pool.
#pragma once

#include <forkline/propagate.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/task.hpp>

#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Wraps run_blocking() in a task, because a public header can name that type cheaply.
/// Cancellation drops a call that has not started, and otherwise waits for it and delivers its
/// result.
template <class F, class... A>
task<std::invoke_result_t<F, A...>> on_pool(F call, A... arguments) {
  co_return co_await or_end(run_blocking(call, std::move(arguments)...));
}

}  // namespace forkline::detail
