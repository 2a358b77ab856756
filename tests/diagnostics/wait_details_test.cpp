// What a dump says about a wait: how long it has lasted, and who took the lock that it is for.
#include "tests/diagnostics/dump_text.hpp"
#include "tests/support/runtime.hpp"

#include <forkline/condition_variable.hpp>
#include <forkline/event.hpp>
#include <forkline/mutex.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/shared_mutex.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/when_all.hpp>

#include <memory>
#include <sstream>

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;
using text_lines = std::vector<std::string>;

// The time and the serial number must fit in what a waiter and a task have anyway.
static_assert(sizeof(detail::waiter) <= 64 && sizeof(detail::task_label) == sizeof(void*));

/// Returns the dump's lines about tasks and the details of waits, without their indentation.
text_lines outline_of(const std::string& dump) {
  text_lines found;
  std::istringstream lines(dump);
  for (std::string line; std::getline(lines >> std::ws, line);) {
    if (line.starts_with("for ") || line.starts_with("task") || line.starts_with("unnamed")) {
      found.push_back(line);
    }
  }
  return found;
}

/// Lets a second of simulated time pass, and returns the details of the waits.
task<text_lines> details_a_second_later() {
  co_await sleep_for(1s);
  text_lines found = outline_of(dump_tasks());
  std::erase_if(found, [](const std::string& line) { return !line.starts_with("for "); });
  co_return found;
}

/// Returns the details of a new wait for `lock`, which it then cancels.
template <class Lock>
task<std::string> seen_by_a_waiter(Lock& lock) {
  auto waiting = spawn(lock.scoped_lock());
  const text_lines found = co_await details_a_second_later();
  waiting.cancel();
  co_await thrown_by(std::move(waiting));
  co_return found.back();
}

template <class F>
void on_some_seeds(F story) {
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    CAPTURE(seed);
    simulate(seed, story);
  }
}

task<> lock_in_order(std::string name, mutex& first, mutex& second) {
  if (!name.empty()) this_task::set_name(name);
  const auto held = co_await first.scoped_lock();
  co_await sleep_for(1s);
  const auto wanted = co_await second.scoped_lock();
}

task<> read_until(std::string name, shared_mutex& lock, event& done) {
  this_task::set_name(name);
  const auto held = co_await lock.scoped_lock_shared();
  co_await done.wait();
}

TEST_CASE("a dump shows how long each branch has waited, in simulated time") {
  event never;
  const auto wait_later = [&]() -> task<> {
    co_await sleep_for(1993ms);
    co_await never.wait();
  };
  on_some_seeds([&]() -> task<> {
    auto waiting = spawn(when_all(never.wait(), wait_later()));
    co_await sleep_for(1s);
    text_lines found = co_await details_a_second_later();
    CHECK(found == text_lines{"for 2.000 s", "for 0.007 s"});
    co_await sleep_for(24h * 365 * 100);
    found = co_await details_a_second_later();
    CHECK(found == text_lines{"for 3153600003.000 s", "for 3153600001.007 s"});
  });
}

TEST_CASE("on the real clock, a wait counts from its own start, also after a long time slice") {
  event never;
  std::atomic<time_point> slice_began;
  // The second branch starts its wait without a co_await, and so without a poll. The worker's
  // record of the time is then as old as the first branch has made it.
  const auto block_worker = [&]() -> task<> {
    slice_began = now();
    std::this_thread::sleep_for(30ms);
    block_until([] { return detail::this_worker().is_preemption_requested(); });
    co_return;
  };
  const time_point created = now();
  runtime tasks({.workers = 1, .stall_threshold = 0s});
  tasks.spawn(never.wait());
  tasks.spawn(when_all(block_worker(), never.wait()));
  std::vector<std::chrono::duration<double>> waits;
  block_until([&] {
    waits.clear();
    const std::string dump = tasks.dump_tasks();
    for (const std::string& line : outline_of(dump)) {
      if (line.starts_with("for ")) waits.emplace_back(std::stod(line.substr(4)));
    }
    return waits.size() == 2 && dump.find("a worker") == std::string::npos;
  });
  const time_point dumped = now();
  CHECK(waits[0] >= 29ms);
  CHECK(waits[0] <= dumped - created + 1ms);
  CHECK(waits[1] <= dumped - slice_began.load() - 29ms);
}

TEST_CASE("a deadlock can be read off a dump, whatever its tasks are called") {
  const auto deadlock_of = [](const char* one, const char* other) {
    text_lines found;
    mutex left;
    mutex right;
    simulate(0, [&]() -> task<> {
      this_task::set_name("main");
      auto first = spawn(lock_in_order(one, left, right));
      co_await sleep_for(500ms);
      auto second = spawn(lock_in_order(other, right, left));
      co_await sleep_for(2s);
      found = outline_of(dump_tasks());
    });
    std::erase(found, "task \"main\"");
    return found;
  };
  CHECK(deadlock_of("a", "b") == text_lines{R"(task "a")", R"(for 1.500 s, locked by task "b")",
                                            R"(task "b")", R"(for 1.000 s, locked by task "a")"});
  CHECK(deadlock_of("", "") ==
        text_lines{"unnamed task #1", "for 1.500 s, locked by unnamed task #2", "unnamed task #2",
                   "for 1.000 s, locked by unnamed task #1"});
  CHECK(deadlock_of("a", "a") ==
        text_lines{R"(task "a" #1)", R"(for 1.500 s, locked by task "a" #2)", R"(task "a" #2)",
                   R"(for 1.000 s, locked by task "a" #1)"});
}

TEST_CASE("a lock names its taker, however that took it and whenever it got its name") {
  on_some_seeds([]() -> task<> {
    mutex lock;
    shared_mutex shared;
    const auto tried = lock.try_lock();
    this_task::set_name("first");
    const auto written = co_await shared.scoped_lock();
    this_task::set_name("second");
    std::string seen = co_await seen_by_a_waiter(lock);
    CHECK(seen == R"(for 1.000 s, locked by task "second")");
    seen = co_await seen_by_a_waiter(shared);
    CHECK(seen == R"(for 1.000 s, locked by task "second")");
  });
}

TEST_CASE("a lock that is handed on names its new taker, and never the old one") {
  on_some_seeds([]() -> task<> {
    this_task::set_name("old");
    mutex lock;
    auto held = co_await lock.scoped_lock();
    auto heir = spawn(lock_in_order("new", lock, lock));
    co_await sleep_for(1s);
    auto last = spawn(lock.scoped_lock());
    co_await sleep_for(1s);
    held = mutex::guard();
    CHECK(outline_of(dump_tasks()).back() == "for 1.000 s");
    const text_lines found = co_await details_a_second_later();
    CHECK(found.back() == R"(for 2.000 s, locked by task "new")");
    heir.cancel();
    co_await thrown_by(std::move(heir));
    co_await thrown_by(std::move(last));
  });
}

TEST_CASE("a guard that outlives its task names no task that comes later") {
  on_some_seeds([]() -> task<> {
    mutex lock;
    mutex other;
    // Tasks of one type, so that the second gets the address of the first.
    const auto take = [](mutex& first, mutex& second) -> task<mutex::guard> {
      const auto held = co_await first.scoped_lock();
      co_return co_await second.scoped_lock();
    };
    auto held = co_await spawn(take(other, lock));
    co_await sleep_for(1s);
    auto later = spawn(take(other, lock));
    const text_lines found = co_await details_a_second_later();
    CHECK(found ==
          text_lines{"for 1.000 s, locked by a task that has ended or is on another runtime"});
    held.unlock();
    held = co_await std::move(later);
  });
}

TEST_CASE("a lock that a plain thread took says so, and a semaphore names nobody") {
  mutex lock;
  const auto held = lock.try_lock();
  on_some_seeds([&]() -> task<> {
    const std::string seen = co_await seen_by_a_waiter(lock);
    CHECK(seen == "for 1.000 s, locked by code outside any task");
    semaphore permits(1);
    auto permit = permits.try_acquire(1);
    auto waiting = spawn(permits.scoped_acquire(1));
    const text_lines found = co_await details_a_second_later();
    CHECK(found == text_lines{"for 1.000 s"});
    waiting.cancel();
    co_await thrown_by(std::move(waiting));
  });
}

TEST_CASE("a shared_mutex counts its readers, and names only one that still holds it") {
  on_some_seeds([]() -> task<> {
    shared_mutex lock;
    event early_done;
    event late_done;
    auto early = spawn(read_until("early", lock, early_done));
    co_await sleep_for(1s);
    auto late = spawn(read_until("late", lock, late_done));
    co_await sleep_for(1s);
    std::string seen = co_await seen_by_a_waiter(lock);
    CHECK(seen == R"(for 1.000 s, locked by 2 readers, including task "late")");
    late_done.set();
    seen = co_await seen_by_a_waiter(lock);
    CHECK(seen == "for 1.000 s, locked by 1 reader");
    early_done.set();
    co_await when_all(std::move(early), std::move(late));
  });
}

TEST_CASE("a wait for a condition gives the lock up, and takes it again even if it is cancelled") {
  for (const bool cancels : {false, true}) {
    on_some_seeds([cancels]() -> task<> {
      mutex lock;
      condition_variable changed;
      const auto wait_and_hold = [&]() -> task<> {
        this_task::set_name("waiter");
        auto held = co_await lock.scoped_lock();
        co_await sleep_for(2s);
        co_await thrown_by(changed.wait(held));
        CHECK(outline_of(dump_tasks()).back().ends_with(R"(locked by task "waiter")"));
      };
      auto waiter = spawn(wait_and_hold());
      co_await sleep_for(1s);
      auto held = co_await lock.scoped_lock();
      if (cancels) {
        waiter.cancel();
      } else {
        changed.notify_one();
      }
      auto behind = spawn(lock.scoped_lock());
      co_await sleep_for(1s);
      held.unlock();
      co_await thrown_by(std::move(waiter));
      co_await thrown_by(std::move(behind));
    });
  }
}

TEST_CASE("while locks and their takers come and go, a dump names only tasks that used the lock") {
  const auto contend = [](std::string name, std::shared_ptr<mutex> lock) -> task<> {
    this_task::set_name(name);
    const auto held = co_await lock->scoped_lock();
    co_await sleep_for(20us);
  };
  const auto keep_contending = [&](std::string name) -> task<> {
    while (true) {
      const auto lock = std::make_shared<mutex>();
      auto cancelled = spawn(contend(name, lock));
      auto other = spawn(when_all(contend(name, lock), contend(name, lock)));
      co_await yield();
      cancelled.cancel();
      co_await when_all(thrown_by(std::move(cancelled)), thrown_by(std::move(other)));
    }
  };
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    for (const char* name : {"a", "b", "c"}) tasks.spawn(keep_contending(name));
    for (std::size_t seen = 0; seen < scaled(400); std::this_thread::yield()) {
      const std::string dump = without_times(tasks.dump_tasks());
      std::string name;
      for (const std::string& line : outline_of(dump)) {
        if (line.starts_with("task")) name = line.substr(0, 8);
        if (line.starts_with("unnamed")) name = "";  // It was found before it set its name.
        if (line.find("by task") == std::string::npos) continue;
        REQUIRE_MESSAGE(line.starts_with("for T s, locked by " + name), dump);
        ++seen;
      }
    }
  }
}

}  // namespace
}  // namespace forkline::testing
