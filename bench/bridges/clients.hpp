// Runs the clients of a workload `CLIENTS REQUESTS`, as tasks or as threads. A client is given its
// share of the requests, and returns how many were answered correctly.
#pragma once

#include <forkline/runtime.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <ctime>
#include <numeric>
#include <thread>
#include <vector>

#include "bench/common/program.hpp"

namespace bench {

inline number share_of(const arguments& given, number client) {
  return (given[1] + client) / given[0];
}

/// Reports the time that `run()` takes, and the processor time of this process meanwhile.
void measure(const auto& run) {
  const std::clock_t start = std::clock();
  const stopwatch watch;
  watch.finish(run());
  report("cpu", static_cast<number>(std::clock() - start) * (1'000'000'000 / CLOCKS_PER_SEC));
}

/// `client(index, requests)` returns a task.
void measure_tasks(forkline::runtime& workers, const arguments& given, const auto& client) {
  measure([&] {
    std::vector<forkline::task<number>> clients;
    clients.reserve(given[0]);
    for (number each = 0; each < given[0]; ++each) {
      clients.push_back(client(each, share_of(given, each)));
    }
    const std::vector<number> right = workers.block_on(forkline::when_all(std::move(clients)));
    return std::reduce(right.begin(), right.end());
  });
}

/// `client(index, requests)` blocks.
void measure_threads(const arguments& given, const auto& client) {
  measure([&] {
    std::atomic<number> right = 0;
    std::vector<std::jthread> threads;
    threads.reserve(given[0]);
    for (number each = 0; each < given[0]; ++each) {
      threads.emplace_back([&, each] { right += client(each, share_of(given, each)); });
    }
    threads.clear();
    return right.load();
  });
}

}  // namespace bench
