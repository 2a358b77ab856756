// Whether two tasks that could run at the same time do.
#include <forkline/channel.hpp>
#include <forkline/spawn.hpp>

#include "bench/common/slice.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

task<number> job(slice work, number value) {
  work.run();
  co_return value;
}

task<number> two_jobs(slice work, number rounds) {
  number sum = 0;
  for (number round = 0; round < rounds; ++round) {
    auto other = forkline::spawn(job(work, round));
    work.run();
    sum += co_await other;
  }
  co_return sum;
}

task<> first_stage(slice work, number rounds, forkline::sender<number> out) {
  for (number round = 0; round < rounds; ++round) {
    work.run();
    (co_await out.send(round)).value();
  }
}

task<number> two_stages(slice work, number rounds) {
  auto [out, in] = forkline::make_channel<number>(1);
  auto first = forkline::spawn(first_stage(work, rounds, std::move(out)));
  number sum = 0;
  for (number round = 0; round < rounds; ++round) {
    sum += (co_await in.recv()).value();
    work.run();
  }
  co_await first;
  co_return sum;
}

void compare_with_one_worker(const arguments& given, task<number> (*body)(slice, number)) {
  const slice work(given[0]);
  number sum = 0;
  const auto time_on = [&](number workers) {
    forkline::runtime runtime({.workers = workers});
    const auto start = clock::now();
    sum += runtime.block_on(body(work, given[1]));
    return std::chrono::duration<double>(clock::now() - start);
  };
  const auto on_one = time_on(1);
  report_ratio("ratio", time_on(given.threads) / on_one);
  report("answer", sum);
}

}  // namespace

void run_two_jobs(const arguments& given) { compare_with_one_worker(given, two_jobs); }
void run_two_stages(const arguments& given) { compare_with_one_worker(given, two_stages); }

}  // namespace bench
