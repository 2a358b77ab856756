// How a computation shares the workers, and what it inherits from its task.
#include <forkline/carry_locals.hpp>
#include <forkline/io/pipe.hpp>
#include <forkline/pinned.hpp>
#include <forkline/promise.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/strand.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/task_local.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <unistd.h>

#include <cerrno>
#include <cfenv>
#include <optional>
#include <source_location>

#include "tests/compute/plain_work.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

template <class F>
void at_depth(int depth, const F& fn) {
  if (depth == 0) return fn();
  fork_join([&] { at_depth(depth - 1, fn); }, [] {});
}

TEST_CASE("functions that never fork run in parallel, however deep they are and after any work") {
  for (const int depth : {0, 100}) {
    counter arrived = 0;
    const auto all_meet = [&] { fork_join(8, [&](std::size_t) { meet(arrived, 8); }); };
    compute_on(8, [&] {
      plain_fib(20);
      at_depth(depth, all_meet);
    });
    CHECK(arrived == 8);
  }
}

TEST_CASE("a join gives its worker to other tasks") {
  flag has_run = false;
  runtime tasks({.workers = 2});
  const auto owner = [&] { return spawn([&] { has_run = true; }); };
  const auto thief = [&] { block_until([&] { return has_run.load(); }); };
  tasks.block_on(compute([&] { fork_apart(owner, thief); }));
  CHECK(has_run);
}

task<> echo_through_pipe() {
  auto [reader, writer] = make_pipe().value();
  std::array<char, 1> byte{};
  const auto write_later = [](pipe_writer& end) -> task<> {
    co_await sleep_for(1ms);
    (co_await end.write_all("x")).value();
  };
  const auto both = co_await when_all(reader.read(byte), write_later(writer));
  CHECK(std::get<0>(both).value() == 1);
}

TASK_CASE("timers and I/O go on beside a computation that never ends") {
  const auto raced = co_await when_any(compute(fork_for_ever), echo_through_pipe());
  CHECK(std::get<1>(raced).has_value());
}

TASK_CASE("computations that are preempted, beside branches of when_all, keep their own forks") {
  static constexpr int n = scaled(20) == 20 ? 29 : 23;
  const long expected = plain_fib(n);
  const auto twice = []() -> task<long> {
    const auto [a, b] = co_await when_all(compute(plain_fib, n), compute(plain_fib, n));
    co_return a + b;
  };
  std::vector<future<long>> sums;
  while (sums.size() < 4) sums.push_back(spawn(twice));
  const std::vector<long> all = co_await when_all(std::move(sums));
  CHECK(all == std::vector(4, 2 * expected));
}

void loop_for_ever() {
  while (true) this_computation::checkpoint();
}

void count_for_ever() {
  fork_join(SIZE_MAX, [](std::size_t) {});
}

TASK_CASE("a timeout stops a computation that forks, or that has checkpoints") {
  const result<long> forked = co_await timeout(2ms, compute(fork_for_ever));
  CHECK(forked.error() == errc::timed_out);
  for (const auto endless : {loop_for_ever, count_for_ever}) {
    const result<> ended = co_await timeout(2ms, compute(endless));
    CHECK(ended.error() == errc::timed_out);
  }
}

/// Does all its forks first, and all its work as it returns.
void work_on_the_way_up(int depth, const std::function<void()>& work) {
  if (depth != 0) fork_join([&] { work_on_the_way_up(depth - 1, work); }, work);
}

ONE_WORKER_CASE("a cancellation is seen between two functions, and again if it is swallowed") {
  std::stop_source stop;
  int calls = 0;
  const std::function<void()> work = [&] {
    ++calls;
    stop.request_stop();
    block_until([] { return detail::this_worker().is_preemption_requested(); });
  };
  const auto body = [&] {
    CHECK(thrown_from([&] { work_on_the_way_up(100, work); }) == "cancelled");
    CHECK(thrown_from([&] { fork_join(work, work); }) == "cancelled");
  };
  static_cast<void>(co_await until_stopped(stop.get_token(), compute(body)));
  CHECK(calls == 1);
}

task<> compute_when_cancelled(counter& calls) {
  static_cast<void>(co_await thrown_by(sleep_for(forever)));
  co_await compute([&] { ++calls; });
}

TASK_CASE("a task that is cancelled already does not call its function") {
  counter calls = 0;
  const result<> ended = co_await timeout(1ms, compute_when_cancelled(calls));
  CHECK(ended.error() == errc::timed_out);
  CHECK(calls == 0);
}

ONE_WORKER_CASE("a stop callback that a computation sets off forks in order, on that thread") {
  promise<> source;
  std::optional<bool> was_computing;
  const std::stop_callback on_stop(source.stop_token(), [&] {
    was_computing = detail::this_worker().computing != nullptr;
    source.set_value();
  });
  const auto wait = [&]() -> task<> { co_await source.get_future(); };
  future<> waiting = spawn(wait);
  co_await yield();
  co_await compute([&] { waiting.cancel(); });
  static_cast<void>(co_await thrown_by(std::move(waiting)));
  CHECK(was_computing == false);
}

TEST_CASE("destroying the runtime unwinds its computations") {
  counter live = 0;
  {
    runtime tasks({.workers = 2});
    const auto hold = [&] {
      const tracked held(live);
      fork_for_ever();
    };
    for (int count = 0; count < 4; ++count) static_cast<void>(tasks.spawn(compute(hold)));
    block_until([&] { return live == 4; });
  }
  CHECK(live == 0);
}

TEST_CASE("a stolen function sees the task's locals and its deadline") {
  const task_local<int> request;
  const auto look = [&] { return std::pair(*request.get(), this_task::deadline().value()); };
  const auto both = [&] { return fork_apart(look, look); };
  runtime tasks({.workers = 2});
  const auto [own, stolen] =
      tasks.block_on(timeout(forever, request.with(7, compute(both)))).value();
  CHECK(own.first == 7);
  CHECK(own == stolen);
}

TEST_CASE("carry_locals reaches the forks of a plain function, and ends with it") {
  const task_local<int> request;
  const auto read = [&] { return *request.get(); };
  const auto read_apart = [&] { return fork_apart(read, read); };
  runtime tasks({.workers = 2});
  const auto wrap = [&]() -> task<decltype(carry_locals(read_apart))> {
    co_return carry_locals(read_apart);
  };
  const auto carried = tasks.block_on(request.with(7, wrap()));
  const auto body = [&] { return std::pair(carried(), read_apart()); };
  const auto [inside, after] = tasks.block_on(request.with(1, compute(body)));
  CHECK(inside == std::tuple(7, 7));
  CHECK(after == std::tuple(1, 1));
}

TEST_CASE("a computation has its caller's rounding mode, and leaves none behind") {
  const auto mode = [] { return std::fegetround(); };
  const auto modes = [&] { return fork_apart(mode, mode); };
  runtime({.workers = 2}).block_on([&]() -> task<> {
    for (const int wanted : {FE_UPWARD, FE_TONEAREST}) {
      std::fesetround(wanted);
      const std::tuple seen = co_await compute(modes);
      CHECK(seen == std::tuple(wanted, wanted));
    }
  });
}

TEST_CASE("a computation stays on its pinned worker, and on its strand") {
  runtime tasks({.workers = 4});
  constexpr std::size_t calls = scaled(2'000'000);
  std::size_t in_place = 0;  // Not atomic, because the functions must not overlap.
  const auto on_worker = [&](std::size_t) { in_place += this_task::worker_index() == 2 ? 1 : 0; };
  tasks.block_on(pinned_to(2, compute([&] { fork_join(calls, on_worker); })));
  CHECK(in_place == calls);

  const strand serial;
  const auto on_strand = [&](std::size_t) { in_place += serial.is_current() ? 1 : 0; };
  const auto count = [&] { fork_join(calls, on_strand); };
  tasks.block_on(when_all(serial.run(compute(count)), serial.run(compute(count))));
  CHECK(in_place == 3 * calls);
}

TEST_CASE("a dump shows each worker of a computation, with the await and the group") {
  const scheduling_group batch({.name = "batch"});
  std::string dump;
  std::uint_least32_t line = 0;
  flag is_dumped = false;
  const auto dumps = [&] {
    dump = dump_tasks();
    is_dumped = true;
  };
  const auto stays = [&] { block_until([&] { return is_dumped.load(); }); };
  const auto both = [&] { fork_apart(stays, dumps); };
  const auto awaits = [&]() -> task<> {
    line = std::source_location::current().line() + 1;
    co_await compute(both);
  };
  runtime({.workers = 2}).block_on(batch.run(awaits));
  for (const char* const worker : {"running on worker 0", "running on worker 1"}) {
    const std::string from_there = dump.substr(dump.find(worker));
    const std::string text = from_there.substr(0, from_there.find('\n'));
    CHECK(mentions(text, "scheduling_test.cpp:" + std::to_string(line)));
    CHECK(mentions(text, "in group \"batch\""));
  }
}

int errno_mistakes(int depth) {
  if (depth == 0) {
    errno = 0;
    close(-1);
    return errno == EBADF ? 0 : 1;
  }
  const auto half = [depth] { return errno_mistakes(depth - 1); };
  const auto [a, b] = fork_join(half, half);
  return a + b;
}

TASK_CASE("each function has the errno of its own thread, although the computation moves") {
  std::vector<future<int>> counts;
  while (counts.size() < 6) counts.push_back(spawn(compute(errno_mistakes, 14)));
  const std::vector<int> mistakes = co_await when_all(std::move(counts));
  CHECK(mistakes == std::vector(6, 0));
}

}  // namespace
}  // namespace forkline::testing
