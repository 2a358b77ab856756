// Runs the loads on one runtime after another, and checks that each runtime releases its memory,
// descriptors and threads.
#include <forkline/runtime.hpp>
#include <forkline/this_task.hpp>

#include <algorithm>
#include <charconv>
#include <cinttypes>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <optional>
#include <random>
#include <span>
#include <stop_token>
#include <string_view>
#include <thread>
#include <vector>

#include "tests/soak/heap.hpp"
#include "tests/soak/soak.hpp"
#include "tests/support/process.hpp"

namespace soak {
namespace {

using namespace forkline;
using namespace std::chrono_literals;
using testing::listed_threads;
using testing::open_descriptors;

constexpr const char* usage =
    "usage: soak [--seconds N] [--seed N] [--workers N] [--driver io_uring|epoll]\n";

/// A round takes a fraction of a second, so one that takes this long is hung.
constexpr auto longest_round = 60s;
/// The memory that malloc may keep for its arenas after their threads have exited.
constexpr std::size_t heap_slack = 256 * 1024;
/// The memory that a worker's frame cache and queues may keep while its runtime exists.
constexpr std::size_t heap_per_worker = 8 * 1024 * 1024;

struct settings {
  std::uint64_t seconds = 60;
  std::uint64_t seed = std::random_device()();
  std::uint64_t workers = 4 * std::max(2U, std::thread::hardware_concurrency());
  io_backend driver = io_backend::automatic;
} chosen;

bool parse_option(std::string_view name, std::string_view value) {
  const auto read_number = [&](std::uint64_t& into) {
    const auto [end, error] = std::from_chars(value.data(), value.data() + value.size(), into);
    return error == std::errc() && end == value.data() + value.size();
  };
  if (name == "--seconds") return read_number(chosen.seconds) && chosen.seconds < 1'000'000'000;
  if (name == "--seed") return read_number(chosen.seed);
  if (name == "--workers") return read_number(chosen.workers) && chosen.workers != 0;
  if (name != "--driver" || (value != "io_uring" && value != "epoll")) return false;
  chosen.driver = value == "epoll" ? io_backend::epoll : io_backend::io_uring;
  return true;
}

class watchdog {
public:
  void note_progress() {
    const std::lock_guard guard(mutex_);
    has_progressed_ = true;
  }

private:
  void watch(const std::stop_token& stop) {
    std::unique_lock guard(mutex_);
    const auto is_stopped = [&] { return stop.stop_requested(); };
    while (!stopped_.wait_for(guard, stop, longest_round, is_stopped)) {
      require(std::exchange(has_progressed_, false), "every load ends, and so does every runtime");
    }
  }

  std::mutex mutex_;
  std::condition_variable_any stopped_;
  bool has_progressed_ = false;
  std::jthread thread_{[this](const std::stop_token& stop) { watch(stop); }};
};

task<> run_lane(load_input given, std::size_t loads) {
  for (std::size_t count = 0; count < loads; ++count) co_await any_load(given.split());
}

class session {
public:
  void run() {
    std::printf("soak: %" PRIu64 " s, seed %" PRIu64 ", up to %" PRIu64 " workers, %s\n",
                chosen.seconds, chosen.seed, chosen.workers,
                runtime({.workers = 1, .backend = chosen.driver}).backend_reason().c_str());
    std::fflush(stdout);
    // Memory that is allocated once, on first use, is not a leak.
    while (!every_load_has_ended_once()) use_a_runtime(1);
    settled_heap_ = heap_bytes();
    end_ = now() + duration(std::chrono::seconds(chosen.seconds));
    do {
      use_a_runtime(std::size_t{1} << random_.below(random_.one_in(16) ? 10 : 4));
      require(heap_bytes() <= *settled_heap_ + heap_slack, "a runtime gives back its memory");
    } while (now() < end_);
    print_tally();
    std::printf("clean: %lu runtimes, %lu rounds; the heap went from %zu to %zu bytes\n", runtimes_,
                rounds_, *settled_heap_, heap_bytes());
  }

private:
  void use_a_runtime(std::size_t rounds) {
    run_rounds(rounds);
    ++runtimes_;
    require(token::alive() == 0, "each frame and value is destroyed once");
    require(open_descriptors() == descriptors_, "a runtime closes its descriptors");
    for (const time_point limit = now() + 10s; listed_threads() > threads_;) {
      require(now() < limit, "a runtime ends its threads");
      std::this_thread::sleep_for(1ms);
    }
  }

  void run_rounds(std::size_t rounds) {
    const auto on_error = [](const std::exception_ptr& error) {
      try {
        std::rethrow_exception(error);
      } catch (const std::exception& unexpected) {
        require(false, unexpected.what());
      } catch (...) {
        require(false, "each planted fault is caught by its own load");
      }
    };
    thread_pool pool(
        {.core_threads = 3, .keep_alive = 2ms, .allow_core_timeout = true, .on_error = on_error});
    // With few workers, a task that the scheduler has lost is less likely to be found by chance.
    const std::size_t workers = random_.one_in(4) ? 1 + random_.below(2) : chosen.workers;
    places shared(workers);
    runtime tasks({.workers = workers,
                   .backend = chosen.driver,
                   .local_order = random_.one_in(4) ? queue_order::fifo : queue_order::lifo,
                   .on_error = on_error,
                   .blocking_keep_alive = 2ms});
    do {
      for (future<>& lane : start_round(tasks, pool, shared)) tasks.block_on(lane);
      ++rounds_;
      watchdog_.note_progress();
      require(!settled_heap_ || heap_bytes() <= *settled_heap_ + ((workers + 1) * heap_per_worker),
              "a runtime that has no tasks holds little memory");
    } while (--rounds != 0 && now() < end_);

    // The runtime is shut down in the middle of its last round.
    start_round(tasks, pool, shared);
    std::this_thread::sleep_for(random_.moment());
    if (random_.one_in(2)) {
      tasks.shutdown();
      require(tasks.await_termination(longest_round), "a runtime terminates after shutdown()");
    }
  }

  /// Starts between 1 and 64 lanes. One lane makes the workers park and wake all the time, and many
  /// lanes keep them all busy.
  std::vector<future<>> start_round(runtime& tasks, thread_pool& pool, places& shared) {
    std::vector<future<>> lanes(std::size_t{1} << random_.below(7));
    for (future<>& lane : lanes) lane = tasks.spawn(run_lane({random_.split(), pool, shared}, 8));
    return lanes;
  }

  dice random_{chosen.seed};
  watchdog watchdog_;
  const std::size_t descriptors_ = open_descriptors();
  const std::size_t threads_ = listed_threads();
  std::optional<std::size_t> settled_heap_;
  time_point end_;
  unsigned long runtimes_ = 0;
  unsigned long rounds_ = 0;
};

}  // namespace

void require(bool holds, const char* promise, std::source_location where) {
  if (holds) return;
  print_tally();
  std::fprintf(stderr, "soak: %s:%u: failed with seed %" PRIu64 ": %s\n", where.file_name(),
               where.line(), chosen.seed, promise);
  std::abort();
}

}  // namespace soak

int main(int argc, char** argv) try {
  for (int index = 1; index < argc; index += 2) {
    if (index + 1 == argc || !soak::parse_option(argv[index], argv[index + 1])) {
      std::fprintf(stderr, "soak: bad option or value: %s\n%s", argv[index], soak::usage);
      return 2;
    }
  }
  soak::session().run();
} catch (const std::exception& error) {
  std::fprintf(stderr, "soak: %s\n", error.what());
  return 1;
}
