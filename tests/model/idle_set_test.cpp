// Checks the idle set by itself, under a loop that has the shape of worker::run_slices().
// scheduler_test.cpp runs the real loop, which takes many more steps to reach the same races.
#include "tests/model/check.hpp"

#include <array>
#include <utility>

#include "runtime/scheduler/idle_set.hpp"

namespace forkline::detail {
namespace {

using model::access;
using model::require;

/// Three workers, and a counter that stands for the run queues. A worker that takes a runnable
/// never takes another, so a lost wake-up shows as a deadlock.
class parking_pool {
public:
  parking_pool() {
    {
      const model::thread first([this] { work(0); });
      const model::thread second([this] { work(1); });
      const model::thread third([this] { work(2); });
      const model::thread producer([this] { publish(); });
      for (unsigned job = 1; job < jobs_; ++job) publish();
    }
    require(idle_.active() == workers && idle_.searching() == 0);
  }

private:
  static constexpr std::size_t workers = 3;
  static constexpr auto relaxed = std::memory_order_relaxed;

  void publish() {
    model::dawdle(24);
    queued_.fetch_add(1, relaxed);
    signal_work(model::choose(4) == 0 ? workers : 1);  // The monitor may ask for several.
  }

  void signal_work(std::size_t thieves = 1) {
    for (std::size_t woken = 0; woken < thieves; ++woken) {
      const auto sleeper = idle_.choose_sleeper(thieves);
      if (!sleeper) return;
      wakers_[*sleeper].wake();
    }
  }

  bool take() {
    unsigned queued = queued_.load(relaxed);
    return queued != 0 && queued_.compare_exchange_strong(queued, queued - 1, relaxed);
  }

  void work(std::size_t index) {
    bool is_searching = false;
    unsigned own_wakes = model::choose(3);
    while (!is_finished_.load(std::memory_order_acquire)) {
      bool found = take();
      if (!found && idle_.active() != 1) {
        if (!std::exchange(is_searching, true)) idle_.begin_search();
        found = take();
      }
      if (found) {
        if (std::exchange(is_searching, false) && idle_.end_search() &&
            queued_.load(relaxed) != 0) {
          signal_work();
        }
        return run_job();
      }
      idle_.begin_park(index, is_searching);
      const bool saw_work = queued_.load(relaxed) != 0;
      if (own_wakes != 0 && model::choose(2) == 0) {
        --own_wakes;  // It wakes by itself, as for a timer, which leaves a stale entry.
      } else if (!saw_work) {
        wakers_[index].wait();
      }
      is_searching = idle_.end_park(index, saw_work);
      require(idle_.active() <= workers);
    }
    if (is_searching) static_cast<void>(idle_.end_search());
  }

  void run_job() {
    if (started_.fetch_add(1, relaxed) + 1 != jobs_) return;
    is_finished_.store(true, std::memory_order_release);
    for (model::waker& each : wakers_) each.wake();
  }

  const unsigned jobs_ = 2 + model::choose(2);
  idle_set<model::atomics> idle_{workers};
  std::array<model::waker, workers> wakers_;
  model::atomic<unsigned> queued_;
  model::atomic<unsigned> started_;
  model::atomic<bool> is_finished_;
};

void park_and_wake() { const parking_pool run; }

TEST_CASE("idle set: no wake-up is lost and the counts stay exact, with stale entries too") {
  model::check(50'000, park_and_wake);
}

TEST_CASE("idle set: the check catches a weaker ordering") {
  model::check_catches(park_and_wake, {{"::choose_sleeper(", access::fence},
                                       {"::begin_park(", access::fence},
                                       {"::end_search(", access::fence}});
}

}  // namespace
}  // namespace forkline::detail
