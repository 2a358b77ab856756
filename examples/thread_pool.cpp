// A pool for work that blocks: how it admits jobs, and how a task waits for one.
#include <forkline/forkline.hpp>

#include <chrono>
#include <condition_variable>
#include <iostream>
#include <latch>
#include <mutex>
#include <stop_token>
#include <vector>

using namespace std::chrono_literals;

namespace {

// A job goes to a core thread, else the queue, else an extra thread, else the overflow policy.
forkline::task<> fill(forkline::thread_pool& pool, std::latch& go) {
  const auto square = [&go](int number) {
    go.wait();
    return number * number;
  };
  std::vector<forkline::future<int>> squares;
  for (int number = 1; number <= 11; ++number) {
    try {
      squares.push_back(pool.submit(square, number));
      std::cout << "job " << number << ": threads " << pool.thread_count() << ", queued "
                << pool.queued_count() << '\n';
    } catch (const forkline::rejected_execution&) {
      std::cout << "job " << number << ": rejected\n";
    }
  }
  go.count_down();

  // When the pool is full, run() waits for room, whereas submit() applies the overflow policy.
  int sum = co_await pool.run(square, 11);
  for (auto& each : squares) sum += co_await each;
  std::cout << "sum of 11 squares: " << sum << '\n';
}

// A thread cannot be interrupted. A job that may take long should check its stop token.
void wait_for_ever(std::stop_token stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait(lock, stop, [] { return false; });
  throw forkline::cancelled();
}

forkline::task<> give_up() {
  // run_blocking() needs no pool of your own.
  const auto outcome = co_await forkline::timeout(20ms, forkline::run_blocking(wait_for_ever));
  std::cout << "blocking call: " << (outcome ? "finished" : "gave up") << '\n';
}

forkline::task<> show_all() {
  std::latch go(1);
  forkline::thread_pool pool({.core_threads = 2, .max_threads = 4, .queue_capacity = 6});
  co_await fill(pool, go);
  co_await give_up();

  // The destructor would wait too, but by blocking this worker.
  pool.shutdown();
  co_await pool.terminated();
  std::cout << "completed " << pool.completed_count() << ", rejected " << pool.rejected_count()
            << '\n';
}

}  // namespace

int main() { forkline::run(show_all()); }
