#include <doctest/doctest.h>
#include <forkline/channel.hpp>
#include <forkline/event.hpp>
#include <forkline/fiber.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/task_local.hpp>
#include <forkline/timeout.hpp>
#include <forkline/unbounded.hpp>
#include <forkline/when_all.hpp>

#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <coroutine>
#include <cstdint>
#include <exception>
#include <fstream>
#include <functional>
#include <memory>
#include <set>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

#include "tests/support/death.hpp"
#include "tests/support/emulation.hpp"
#include "tests/support/stage.hpp"

using namespace forkline;
using namespace std::chrono_literals;
using testing::is_refused;
using this_fiber::await;

namespace {

using body = std::function<void()>;

/// Runs each function on a fiber of its own, all concurrently.
void run_fibers(std::size_t workers, const std::vector<body>& bodies, fiber_options options = {}) {
  CAPTURE(workers);
  runtime tasks({.workers = workers});
  std::vector<future<>> fibers;
  fibers.reserve(bodies.size());
  for (const body& each : bodies) fibers.push_back(tasks.spawn(run_in_fiber(options, each)));
  for (auto& fiber : fibers) tasks.block_on(fiber);
}

void on_each_size(const std::vector<body>& bodies) {
  for (const std::size_t workers : testing::worker_counts) run_fibers(workers, bodies);
}

class at_scope_end {
public:
  explicit at_scope_end(body action) : action_(std::move(action)) {}
  at_scope_end(const at_scope_end&) = delete;
  at_scope_end& operator=(const at_scope_end&) = delete;
  ~at_scope_end() { action_(); }

private:
  body action_;
};

/// Imitates another library's awaitable. It cannot be moved, and it resumes the waiting code on a
/// thread of its own.
struct other_thread : std::suspend_always {
  explicit other_thread(std::jthread& place) : thread(place) {}
  other_thread(other_thread&&) = delete;
  void await_suspend(std::coroutine_handle<> waiting) const { thread = std::jthread(waiting); }
  int await_resume() const noexcept { return 9; }
  std::jthread& thread;
};

task<bool> is_on_a_fiber() {
  co_await yield();
  co_return this_fiber::is_active();
}

std::uintptr_t stack_position() {
  return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
}

/// Recurses until it is `bytes` below `top`, and waits there.
[[gnu::noinline]] int descend(std::uintptr_t top, std::size_t bytes) {
  if (top - stack_position() >= bytes) return await(is_on_a_fiber()) ? -1 : 0;
  const volatile int below = descend(top, bytes);
  return below + 1;
}

struct mapping {
  std::uintptr_t first = 0;
  std::uintptr_t last = 0;
  std::string access;
};

mapping mapping_at(std::uintptr_t address) {
  std::ifstream maps("/proc/self/maps");
  mapping each;
  char dash = 0;
  for (std::string rest; maps >> std::hex >> each.first >> dash >> each.last >> each.access;) {
    if (each.first <= address && address < each.last) return each;
    std::getline(maps, rest);
  }
  return {};
}

}  // namespace

TEST_CASE("a fiber takes arguments, and gives its value or exception to its awaiter") {
  testing::on_each_size([]() -> task<> {
    const auto twice = [](std::unique_ptr<int> number) {
      await(yield());
      *number *= 2;
      return number;
    };
    const auto doubled = co_await run_in_fiber(twice, std::make_unique<int>(21));
    CHECK(*doubled == 42);
    const body failing = [] { await(run_in_fiber(body([] { throw std::domain_error("deep"); }))); };
    const std::string thrown = co_await testing::thrown_by(run_in_fiber(failing));
    CHECK(thrown == "deep");
  });
}

TEST_CASE("a fiber waits for tasks, futures and foreign awaitables, and keeps its task_local") {
  static const task_local<int> local;
  const body inner = [] {
    CHECK(this_fiber::is_active());
    CHECK(!await(is_on_a_fiber()));
    auto child = spawn(is_on_a_fiber());
    CHECK(!await(child));
    std::jthread resumer;
    CHECK(await(other_thread(resumer)) == 9);
    CHECK((this_fiber::is_active() && *local.get() == 4));
  };
  on_each_size({[&] { await(local.with(4, run_in_fiber(inner))); }});
}

TEST_CASE("fibers that wait for each other block no worker") {
  const auto ends = make_channel<int>(0);
  const body produce = [&] {
    for (int number = 0; number < 200; ++number) await(ends.first.send(number)).value();
  };
  std::atomic<int> sum{0};
  const body consume = [&] {
    for (int count = 0; count < 200; ++count) sum += await(ends.second.recv()).value();
  };
  std::vector<body> bodies(10, produce);
  bodies.resize(20, consume);
  on_each_size(bodies);
  CHECK(sum == 3 * 10 * (199 * 200 / 2));
}

TEST_CASE("a fiber whose waits are always ready does not keep others from the only worker") {
  event ready;
  ready.set();
  bool started = false;
  bool stop = false;
  run_fibers(1, {[&] {
                   started = true;
                   while (!stop) await(ready.wait());
                 },
                 [&] {
                   while (!started) await(yield());
                   stop = true;
                 }});
  CHECK(stop);
}

TEST_CASE("cancellation unwinds a fiber, whose destructors may wait if they are shielded") {
  for (const std::size_t workers : testing::worker_counts) {
    std::atomic<bool> started{false};
    bool cleaned_up = false;
    future<> fiber;
    {
      runtime tasks({.workers = workers});
      fiber = tasks.spawn(run_in_fiber(body([&] {
        const at_scope_end clean_up([&] {
          await(shield(sleep_for(1ms)));
          cleaned_up = std::uncaught_exceptions() == 1;
        });
        started = true;
        CHECK_THROWS_AS(await(sleep_for(testing::forever)), cancelled);
        await(yield());
      })));
      testing::block_until([&] { return started.load(); });
    }
    CHECK(fiber.is_cancelled());
    CHECK(cleaned_up);
  }
}

TEST_CASE("fibers that wait in handlers and while unwinding each keep their own exception") {
  std::atomic<int> mixed_up{0};
  std::vector<body> bodies;
  bodies.reserve(8);
  for (int seat = 0; seat < 8; ++seat) {
    bodies.emplace_back([&mixed_up, seat] {
      const std::string own = std::to_string(seat);
      for (int round = 0; round < 20; ++round) {
        mixed_up += std::current_exception() != nullptr || std::uncaught_exceptions() != 0;
        try {
          const at_scope_end unwinding([&] {
            await(yield());
            mixed_up += std::uncaught_exceptions() != 1;
          });
          throw std::domain_error(own);
        } catch (const std::domain_error&) {
          await(yield());
          mixed_up += testing::message_of(std::current_exception()) != own;
        }
      }
    });
  }
  on_each_size(bodies);
  CHECK(mixed_up == 0);
}

TEST_CASE("in a simulation the seed orders fibers, which keep their own exceptions") {
  const auto tell = [](std::uint64_t seed) {
    std::string log;
    const auto speak = [&log](const char* name) {
      try {
        throw std::domain_error(name);
      } catch (const std::domain_error&) {
        await(when_all(is_on_a_fiber(), spawn(is_on_a_fiber())));
        log += testing::message_of(std::current_exception());
      }
    };
    simulate(seed, [&]() -> task<> {
      co_await when_all(run_in_fiber(speak, "a"), run_in_fiber(speak, "b"),
                        run_in_fiber(speak, "c"));
    });
    return log;
  };
  std::set<std::string> orders;
  for (std::uint64_t seed = 0; seed < 60; ++seed) {
    const std::string order = tell(seed);
    CHECK(order == tell(seed));
    orders.insert(order);
  }
  CHECK(orders == std::set<std::string>{"abc", "acb", "bac", "bca", "cab", "cba"});
}

TEST_CASE("in a simulation a timeout unwinds a fiber in virtual time") {
  const body slow = [] {
    const at_scope_end clean_up([] { await(shield(sleep_for(1h))); });
    await(sleep_for(testing::forever));
  };
  const auto story = [&]() -> task<> {
    const time_point start = now();
    const result<> late = co_await timeout(2h, run_in_fiber(slow));
    CHECK(late.error() == errc::timed_out);
    CHECK(std::chrono::floor<std::chrono::seconds>(now() - start) == 3h);
  };
  CHECK(!find_failing_seed({.count = 10}, story));
}

TEST_CASE("a deadlock in a simulation unwinds a fiber, and a dump names the line where it waits") {
  event never;
  bool unwound = false;
  std::string place = "fiber_test.cpp:";
  const body stuck = [&] {
    const at_scope_end unwinding([&] { unwound = true; });
    place += std::to_string(__LINE__ + 1);
    await(never.wait());
  };
  std::string dump;
  const auto story = [&]() -> task<> {
    auto fiber = spawn(run_in_fiber(stuck));
    co_await sleep_for(1s);
    dump = dump_tasks();
    co_await fiber;
  };
  CHECK_THROWS_AS(simulate(0, story), deadlock);
  CHECK(unwound);
  CAPTURE(dump);
  CHECK(dump.find(place) != std::string::npos);
}

TEST_CASE("a fiber has the stack that it asked for, above a guard, until it ends") {
  constexpr std::size_t bytes = 1024 * 1024;
  mapping guard;
  std::uintptr_t top = 0;
  run_fibers(1, {[&] {
               top = stack_position();
               guard = mapping_at(mapping_at(top).first - 1);
               CHECK(descend(top, bytes - fiber_options::min_stack_bytes) > 0);
             }},
             {.stack_bytes = bytes});
  CHECK(guard.access == "---p");
  CHECK(guard.last - guard.first >= 64 * 1024);
  CHECK(top - guard.last <= bytes);
  CHECK(mapping_at(guard.last).first != guard.last);
}

TEST_CASE("a fiber that cannot have a stack throws std::system_error, and the runtime goes on" *
          testing::not_under_emulation("qemu-user ignores RLIMIT_AS")) {
  const auto end = testing::run_in_child([] {
    runtime tasks({.workers = 1});
    const body nothing = [] {};
    tasks.block_on(run_in_fiber(nothing));
    rlim_t pages_in_use = 0;
    std::ifstream("/proc/self/statm") >> pages_in_use;
    const rlim_t room = (pages_in_use * getpagesize()) + (fiber_options::max_stack_bytes / 2);
    const rlimit limit{room, room};
    setrlimit(RLIMIT_AS, &limit);
    try {
      tasks.block_on(run_in_fiber({.stack_bytes = fiber_options::max_stack_bytes}, nothing));
    } catch (const std::system_error&) {
      tasks.block_on(run_in_fiber(nothing));
      throw;
    }
  });
  CHECK(end.exit_code == 1);
  CHECK(end.said("cannot map a fiber's stack"));
}

TEST_CASE("a senseless stack size, or a wait outside a fiber, is a usage_error") {
  for (const std::size_t bytes : std::array<std::size_t, 3>{0, 4096, unbounded}) {
    CHECK(
        is_refused("`stack_bytes`", [=] { return run_in_fiber({.stack_bytes = bytes}, body()); }));
  }
  CHECK(!this_fiber::is_active());
  CHECK(is_refused("outside a fiber", [] { await(yield()); }));
}
