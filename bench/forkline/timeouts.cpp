// How late a timeout around a computation returns.
#include <forkline/parallel.hpp>
#include <forkline/timeout.hpp>

#include "bench/common/slice.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

/// Its first iterations cost nothing, which misleads a loop that adapts its grain size to them.
task<> long_loop(slice work) {
  const auto iteration = [&work](std::size_t index) {
    if (index % 100'000 >= 5'000) work.run();
  };
  co_await forkline::parallel_for(0, 1'000'000'000, iteration);
}

task<> time_out(slice work, clock::duration limit, number count) {
  delays all;
  for (number turn = 0; turn < count; ++turn) {
    const auto due = clock::now() + limit;
    const auto outcome = co_await forkline::timeout(limit, long_loop(work));
    if (outcome.error() == forkline::errc::timed_out) record_delay(all, due);
  }
  report_delays(std::move(all));
}

}  // namespace

void run_timeout(const arguments& given) {
  const slice work(given[0]);
  const slice leaf(leaf_us);
  forkline::runtime runtime = new_runtime(given);
  for (number other = 0; other < given[1]; ++other) runtime.spawn(long_loop(leaf));
  runtime.block_on(time_out(work, std::chrono::milliseconds(given[2]), given[3]));
}

}  // namespace bench
