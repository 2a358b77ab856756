#include "tests/io/matrix/observer.hpp"

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <future>
#include <sstream>
#include <thread>

#include "tests/support/runtime.hpp"

namespace forkline::testing::matrix {
namespace {

/// A thread that spins is in the state R, whether or not it has a processor just now. One in the
/// state D is in the middle of something too, such as a page fault.
bool is_another_thread_running() {
  int running = 0;
  for (const auto& thread : std::filesystem::directory_iterator("/proc/self/task")) {
    std::ostringstream status;
    status << std::ifstream(thread.path() / "stat").rdbuf();
    for (const char* busy : {") R ", ") D "}) {
      if (status.str().find(busy) != std::string::npos) ++running;
    }
  }
  return running > 1;
}

std::uint64_t activity_of(const runtime& pool) {
  const runtime_metrics figures = pool.metrics();
  std::uint64_t total = 0;
  for (const worker_metrics& each : figures.workers) total += each.tasks_run + each.parks;
  for (const pool_metrics& each : figures.pools) total += each.completed_jobs;
  return total;
}

task<> do_nothing() { co_return; }

task<> hold_worker(std::promise<void> started, std::future<void> released) {
  started.set_value();
  released.wait();
  co_return;
}

}  // namespace

std::chrono::milliseconds patience() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing here changes the environment.
  static const char* const chosen = std::getenv("FORKLINE_MATRIX_PATIENCE_MS");
  return std::chrono::milliseconds(chosen != nullptr ? std::stol(chosen) : 20'000);
}

bool comes_true(const std::function<bool()>& condition) {
  const auto limit = std::chrono::steady_clock::now() + patience();
  while (!condition()) {
    if (std::chrono::steady_clock::now() > limit) return condition();
    std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
  return true;
}

bool runs_another_task(runtime& pool) {
  const future<> other = pool.spawn(do_nothing());
  return comes_true([&] { return other.is_done(); });
}

bool comes_to_rest(const runtime& pool) {
  return comes_true([&] {
    const std::uint64_t before = activity_of(pool);
    if (is_another_thread_running()) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return !is_another_thread_running() && activity_of(pool) == before;
  });
}

void while_worker_is_busy(runtime& pool, const std::function<void()>& action) {
  std::promise<void> started;
  std::promise<void> release;  // Destroying it lets the worker go.
  const std::future<void> has_started = started.get_future();
  const future<> holder = pool.spawn(hold_worker(std::move(started), release.get_future()));
  has_started.wait();
  action();
}

}  // namespace forkline::testing::matrix
