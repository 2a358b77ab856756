#include "tests/simulation/planted_bugs.hpp"

#include <forkline/event.hpp>
#include <forkline/mutex.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_all.hpp>

#include <array>
#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <vector>

namespace forkline::testing {
namespace {

// A program is a list of statements for each task, with an await after each. That keeps the dozen
// programs short, and quick to compile.
using statement = std::function<void()>;

struct part {
  int times;
  statement run = [] {};
};
using program = std::vector<part>;

void expect(bool holds, const char* otherwise) {
  if (!holds) throw std::logic_error(otherwise);
}

task<> perform(const program& parts) {
  for (const part& each : parts) {
    for (int time = 0; time < each.times; ++time) {
      each.run();
      co_await yield();
    }
  }
}

/// Runs each program as a task, and then calls `check`.
task<> as_tasks(std::vector<program> programs, statement check = [] {}) {
  std::vector<future<void>> tasks;
  tasks.reserve(programs.size());
  for (const program& each : programs) tasks.push_back(spawn(perform(each)));
  co_await when_all(std::move(tasks));
  check();
}

/// Keeps the variables of a bug alive while its programs run.
template <class State>
task<> with_state() {
  State state;
  task<> work = state.run();
  co_await std::move(work);
}

struct lost_update {
  program add(int& read) {
    return {{1, [&] { read = total; }}, {1, [&] { total = read + 1; }}};
  }
  task<> run() {
    return as_tasks({add(first), add(second)}, [this] { expect(total == 2, "an update is lost"); });
  }
  int total = 0, first = 0, second = 0;
};

struct double_initialisation {
  program use(bool& is_missing) {
    return {{20}, {1, [&] { is_missing = made == 0; }}, {1, [&] { made += is_missing ? 1 : 0; }}};
  }
  task<> run() {
    return as_tasks({use(first), use(second)}, [this] { expect(made == 1, "it is made twice"); });
  }
  int made = 0;
  bool first = false, second = false;
};

struct use_before_initialisation {
  task<> run() {
    return as_tasks({{{5}, {1, [this] { is_ready = true; }}},
                     {{60}, {1, [this] { expect(is_ready, "it is used before it is ready"); }}}});
  }
  bool is_ready = false;
};

struct ring_overrun {
  task<> run() { co_await when_all(perform(reader), perform(writer)); }
  int ahead = 0;
  program reader{{100, [this] { --ahead; }}};
  program writer{{100, [this] { expect(++ahead <= 64, "the writer laps the reader"); }}};
};

struct wrapped_version {
  task<> run() {
    const auto validate = [this] {
      expect(version != seen_version || value == seen_value, "a changed value passes for the same");
    };
    const auto read = [this] {
      seen_version = version;
      seen_value = value;
    };
    return as_tasks({{{1, read}, {1, validate}},
                     {{256, [this] { version = static_cast<std::uint8_t>(++value); }}}});
  }
  std::uint8_t version = 0, seen_version = 0;
  int value = 0, seen_value = 0;
};

struct narrow_window {
  task<> run() {
    return as_tasks({{{40}, {1, [this] { --sum; }}, {1, [this] { ++sum; }}, {40}},
                     {{120}, {1, [this] { expect(sum == 0, "an audit sees half a transfer"); }}}});
  }
  int sum = 0;
};

struct three_orderings {
  statement advance(int from) {
    return [this, from] {
      if (stage == from) expect(++stage != 4, "both handshakes are half done");
    };
  }
  task<> run() {
    return as_tasks(
        {{{1, advance(0)}, {3}, {1, advance(2)}}, {{12}, {1, advance(1)}, {3}, {1, advance(3)}}});
  }
  int stage = 0;
};

struct straggler {
  task<> run() {
    std::vector<program> workers(8, {{10}, {1, [this] { ++done; }}});
    workers.front() = {{1, [this] { expect(done < 7, "the others end before one has begun"); }}};
    return as_tasks(std::move(workers));
  }
  int done = 0;
};

struct stale_cache {
  task<> run() {
    return as_tasks({{{1, [this] { read = stored; }}, {2}, {1, [this] { cached = read; }}},
                     {{30}, {1, [this] { stored = 2; }}, {1, [this] { cached.reset(); }}}},
                    [this] { expect(cached != 1, "the cache keeps an old value"); });
  }
  int stored = 1, read = 0;
  std::optional<int> cached;
};

struct use_after_close {
  task<> run() {
    return as_tasks({{{10},
                      {1, [this] { was_open = is_open; }},
                      {1, [this] { expect(is_open || !was_open, "it is used after close"); }}},
                     {{50}, {1, [this] { is_open = false; }}}});
  }
  bool is_open = true, was_open = true;
};

task<> lock_both(mutex& first, mutex& second) {
  const auto outer = co_await first.scoped_lock();
  const auto inner = co_await second.scoped_lock();
}

task<> lock_order() {
  mutex left;
  mutex right;
  co_await when_all(lock_both(left, right), lock_both(right, left));
}

task<> wait_unless(const bool& is_done, event& pulse) {
  if (!is_done) co_await pulse.wait();
}

task<> lost_wake_up() {
  bool is_done = false;
  event pulse;
  const auto finish = [&] {
    is_done = true;
    pulse.set();
    pulse.reset();
  };
  const program worker{{25}, {1, finish}};
  co_await when_all(wait_unless(is_done, pulse), perform(worker));
}

constexpr std::array<planted_bug, 12> bugs{{
    {"a lost update", with_state<lost_update>, 1},
    {"locks taken in opposite orders", lock_order, 1},
    {"two tasks initialise one object", with_state<double_initialisation>, 2},
    {"a wake-up between the check and the wait", lost_wake_up, 1},
    {"a use 60 steps in comes before the initialisation", with_state<use_before_initialisation>, 1},
    {"a branch gets 64 steps ahead, and laps a ring", with_state<ring_overrun>, 1},
    {"a version wraps after 256 writes (ABA)", with_state<wrapped_version>, 1},
    {"an audit falls in one step of 82", with_state<narrow_window>, 1},
    {"four steps alternate between two tasks", with_state<three_orderings>, 4},
    {"seven workers end before the eighth begins", with_state<straggler>, 2},
    {"a slow read refills a cache after its invalidation", with_state<stale_cache>, 1},
    {"a close between the check and the use", with_state<use_after_close>, 1},
}};

}  // namespace

std::span<const planted_bug> planted_bugs() { return bugs; }

}  // namespace forkline::testing
