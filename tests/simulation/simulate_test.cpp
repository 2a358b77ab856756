#include <forkline/forkline.hpp>

#include <doctest/doctest.h>

#include <fcntl.h>

#include <array>
#include <chrono>
#include <coroutine>
#include <csignal>
#include <cstdlib>
#include <set>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "tests/support/death.hpp"
#include "tests/support/runtime.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using story = task<> (*)(std::string&);

std::string told(std::uint64_t seed, story tell) {
  std::string log;
  simulate(seed, [&] { return tell(log); });
  return log;
}

std::set<std::string> every_telling(story tell) {
  std::set<std::string> logs;
  for (std::uint64_t seed = 0; seed < 300; ++seed) logs.insert(told(seed, tell));
  return logs;
}

template <class Error>
std::string message_from(story tell, std::string& log, std::uint64_t seed = 1) {
  try {
    simulate(seed, [&] { return tell(log); });
  } catch (const Error& error) {
    return error.what();
  }
  return "nothing was thrown";
}

template <class Error>
std::string message_from(story tell) {
  std::string log;
  return message_from<Error>(tell, log);
}

bool contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

task<> say(std::string& log, char letter) {
  log += letter;
  co_return;
}

task<> three_branches(std::string& log) {
  co_await when_all(say(log, 'a'), say(log, 'b'), say(log, 'c'));
}

task<int> fib(int n) {
  if (n < 2) co_return n;
  auto [first, second] = co_await when_all(fib(n - 1), fib(n - 2));
  co_return first + second;
}

task<> a_bit_of_everything(std::string& log) {
  auto ends = make_channel<char>(1);
  mutex lock;
  const auto produce = [&](char letter) -> task<> {
    for (int round = 0; round < 3; ++round) {
      co_await sleep_for(1s);
      const auto guard = co_await lock.scoped_lock();
      const auto sent = co_await ends.first.send(letter);
      sent.value();
    }
  };
  const auto consume = [&]() -> task<> {
    while (true) {
      auto letter = co_await timeout(2s, ends.second.recv());
      if (!letter) co_return;
      log += *letter;
    }
  };
  auto consumer = spawn(consume());
  co_await when_all(produce('x'), produce('y'), three_branches(log), produce('z'));
  co_await consumer;
}

struct on_unwind {
  on_unwind(std::string& log, char letter) : log_(log), letter_(letter) {}
  on_unwind(const on_unwind&) = delete;
  on_unwind& operator=(const on_unwind&) = delete;
  ~on_unwind() { log_ += letter_; }

private:
  std::string& log_;
  char letter_;
};

task<> wait_for_nothing(std::string& log, char letter) {
  const on_unwind note(log, letter);
  event never;
  co_await never.wait();
}

/// Logs the place of the await that a deadlock stops at.
task<> lock_both(std::string name, mutex& first, mutex& second, std::string& log) {
  this_task::set_name(name);
  const auto held = co_await first.scoped_lock();
  co_await sleep_for(1s);
  log = __FILE__ ":" + std::to_string(__LINE__ + 1);
  const auto wanted = co_await second.scoped_lock();
}

/// Returns the message of the usage_error that a simulation of `fn` throws.
template <class F>
std::string refusal_of(F fn) {
  try {
    static_cast<void>(simulate(1, fn));
  } catch (const usage_error& error) {
    return error.what();
  }
  return "nothing was thrown";
}

}  // namespace

TEST_CASE("simulate gives its function's value or exception, on the calling thread") {
  CHECK(simulate(1, [] { return fib(12); }) == 144);
  CHECK(simulate(1, [] { return std::this_thread::get_id(); }) == std::this_thread::get_id());
  CHECK_THROWS_WITH_AS(simulate(1, [] { throw std::runtime_error("its own"); }), "its own",
                       std::runtime_error);
  CHECK(simulate(42, simulation_seed) == 42);
  CHECK_FALSE(simulation_seed().has_value());
}

TEST_CASE("some seed gives each order of branches, tasks and equal deadlines") {
  CHECK(every_telling(three_branches).size() == 6);
  CHECK(every_telling([](std::string& log) -> task<> {
          std::vector<task<>> branches;
          for (const char letter : {'a', 'b', 'c'}) branches.push_back(say(log, letter));
          co_await when_all(std::move(branches));
        }).size() == 6);
  CHECK(every_telling([](std::string& log) -> task<> {
          auto first = spawn(say(log, 'a'));
          auto second = spawn(say(log, 'b'));
          co_await say(log, 'c');
          co_await when_all(first, second);
        }).size() == 6);
  CHECK(every_telling([](std::string& log) -> task<> {
          const auto sleeper = [&](char letter, std::chrono::seconds span) -> task<> {
            co_await sleep_for(span);
            log += letter;
          };
          co_await when_all(sleeper('c', 2s), sleeper('a', 1s), sleeper('b', 1s));
        }) == std::set<std::string>{"abc", "bac"});
  CHECK(every_telling([](std::string& log) -> task<> {
          co_await when_any(say(log, 'a'), say(log, 'b'));
        }) == std::set<std::string>{"a", "b"});
}

TEST_CASE("a seed gives the same run every time, and in every build") {
  for (std::uint64_t seed = 0; seed < 50; ++seed) {
    CHECK(told(seed, a_bit_of_everything) == told(seed, a_bit_of_everything));
  }
  // Both compilers must give these values. They change only if the random draws or the awaits
  // change.
  CHECK(told(1, a_bit_of_everything) == "abcyzxyxzzxy");
  CHECK(told(2, a_bit_of_everything) == "cabyzxzyxyxz");
  CHECK(told(3, a_bit_of_everything) == "acbzyxzxyyzx");
}

TEST_CASE("virtual time moves only when every task waits, and exactly to the deadline") {
  simulate(7, []() -> task<> {
    const time_point start = now();
    const int sum = co_await fib(12);
    CHECK(sum == 144);
    CHECK(now() == start);
    for (int minute = 0; minute < 24 * 60; ++minute) co_await sleep_for(1min);
    CHECK(now() - start == 24h);
    const auto late = co_await timeout(1h + 1ns, sleep_for(2h));
    CHECK(late.error() == errc::timed_out);
    CHECK(now() - start == 25h + 1ns);
  });
}

TEST_CASE("scheduled jobs keep their rate or their delay") {
  const auto starts = [](bool is_fixed_rate) -> task<std::vector<std::int64_t>> {
    std::vector<std::int64_t> seconds;
    const time_point start = now();
    const auto job = [&]() -> task<> {
      seconds.push_back((now() - start) / 1s);
      co_await sleep_for(1s);
    };
    auto jobs = is_fixed_rate ? schedule_at_fixed_rate(0s, 2s, job)
                              : schedule_with_fixed_delay(0s, 2s, job);
    const auto ended = co_await timeout(6500ms, std::move(jobs));
    CHECK(ended.error() == errc::timed_out);
    co_return seconds;
  };
  CHECK(simulate(1, [&] { return starts(true); }) == std::vector<std::int64_t>{0, 2, 4, 6});
  CHECK(simulate(1, [&] { return starts(false); }) == std::vector<std::int64_t>{0, 3, 6});
}

TEST_CASE("a task that polls does not stop the clock") {
  simulate(3, []() -> task<> {
    const auto poll = []() -> task<> {
      while (true) co_await yield();
    };
    const auto ended = co_await timeout(1h, poll());
    CHECK(ended.error() == errc::timed_out);
  });
}

TEST_CASE("a deadlock unwinds every task, shielded ones too, and throws the dump") {
  const story stuck = [](std::string& log) -> task<> {
    this_task::set_name("the stuck one");
    const auto clean_up = [&] { return wait_for_nothing(log, 'c'); };
    co_await when_all(shield(wait_for_nothing(log, 's')),
                      finally(wait_for_nothing(log, 'w'), clean_up));
  };
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    std::string log;
    const std::string message = message_from<deadlock>(stuck, log, seed);
    CHECK(contains(message, "seed " + std::to_string(seed)));
    CHECK(contains(message, "task \"the stuck one\"\n"));
    CHECK(contains(message, "waits for an event\n"));
    CHECK((log == "wsc" || log == "wcs"));
  }
}

TEST_CASE("a deadlock names each stuck task, what it waits for, and its file and line") {
  const story opposite_orders = [](std::string& log) -> task<> {
    mutex left;
    mutex right;
    co_await with_scope([&](scope& children) {
      children.spawn(lock_both("alice", left, right, log));
      children.spawn(lock_both("bob", right, left, log));
    });
  };
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    std::string place;
    const std::string message = message_from<deadlock>(opposite_orders, place, seed);
    const std::string wait = "\"\n    at " + place + "\n    waits for a mutex\n";
    CHECK_MESSAGE(contains(message, "\n  task \"alice" + wait), message);
    CHECK_MESSAGE(contains(message, "\n  task \"bob" + wait), message);
  }
}

TEST_CASE("a sleep without end is a deadlock") {
  CHECK(contains(message_from<deadlock>(
                     [](std::string&) -> task<> { co_await sleep_until(time_point::max()); }),
                 "deadlock"));
}

TEST_CASE("a foreign awaitable that never resumes is a deadlock, not a hang") {
  CHECK(contains(
      message_from<deadlock>([](std::string&) -> task<> { co_await std::suspend_always(); }),
      "deadlock"));
}

TEST_CASE("tasks that outlive the function are cancelled and awaited") {
  CHECK(told(5, [](std::string& log) -> task<> {
          static_cast<void>(spawn(wait_for_nothing(log, 'u')));
          co_await sleep_for(1s);
          log += 'm';
        }) == "mu");
}

TEST_CASE("run_blocking runs inline, at a point that the seed chooses") {
  CHECK(every_telling([](std::string& log) -> task<> {
          const auto caller = std::this_thread::get_id();
          const auto job = [&] { log += std::this_thread::get_id() == caller ? 'j' : '!'; };
          co_await when_all(run_blocking(job), say(log, 't'));
        }) == std::set<std::string>{"jt", "tj"});
}

TEST_CASE("whatever would break determinism is a usage_error that says so") {
  CHECK(contains(message_from<usage_error>([](std::string&) -> task<> {
                   event signal;
                   auto waiter = spawn(signal.wait());
                   co_await sleep_for(1s);
                   std::thread([&] { signal.set(); }).join();
                   co_await std::move(waiter);
                 }),
                 "another thread"));
  CHECK_THROWS_WITH_AS(simulate(1, [] { const runtime inner; }), doctest::Contains("simulation"),
                       usage_error);
  auto pool = thread_pool::single();
  CHECK_THROWS_WITH_AS(simulate(1, [&] { static_cast<void>(pool.submit([] {})); }),
                       doctest::Contains("simulation"), usage_error);
  CHECK_THROWS_WITH_AS(simulate(1, [] { simulate(2, [] {}); }), doctest::Contains("on a worker"),
                       usage_error);
}

TEST_CASE("real descriptors and child processes each refuse a simulation") {
  const doctest::Contains made_outside("was made outside the simulation");
  const auto refusal = [](auto fn) { return doctest::String(refusal_of(fn).c_str()); };
  std::array<char, 1> byte{};

  file opened = file::adopt(::open("/dev/null", O_RDWR | O_CLOEXEC)).value();
  CHECK(refusal([&] { return opened.read_at(0, byte); }) == made_outside);
  CHECK(refusal([&] { return opened.size(); }) == made_outside);

  auto ends = make_pipe().value();
  CHECK(refusal([&] { return ends.first.read(byte); }) == made_outside);
  CHECK(refusal([&] { return ends.second.write_all(byte); }) == made_outside);

  signal_set signals{SIGUSR1};
  CHECK(refusal([&] { return signals.next(); }) == made_outside);

  const doctest::Contains adopted("a descriptor cannot be adopted");
  const int fd = ends.first.native_handle();
  CHECK(refusal([&] { return pipe_reader::adopt(fd).value(); }) == adopted);
  CHECK(refusal([&] { return tcp_stream::adopt(fd); }) == adopted);
  CHECK(refusal([&] { return wait_readable(fd); }) == adopted);

  CHECK(refusal([] { return process::start({"true"}); }) ==
        doctest::Contains("a child process cannot be started in a simulation"));
  process child = process::start({"true"}).value();
  CHECK(refusal([&] { return child.wait(); }) == made_outside);
  // Wait for the child here. Otherwise a thread would reap it, and that thread might hold a lock of
  // the allocator while the next case forks.
  CHECK(runtime({.workers = 1}).block_on(child.wait()).has_value());
}

TEST_CASE("the seed search names the first seed that fails, and FORKLINE_SEED replays one") {
  const auto fails_from_seven = [] {
    if (simulation_seed() >= 7) throw std::runtime_error("too high");
  };
  void (&plain_function)() = *+fails_from_seven;
  CHECK(find_failing_seed({.count = 8}, plain_function).has_value());
  CHECK_FALSE(find_failing_seed({.first = 0, .count = 7}, fails_from_seven).has_value());
  const seed_failure failure =
      find_failing_seed({.first = 5, .count = 9}, fails_from_seven).value_or(seed_failure());
  REQUIRE(failure.seed == 7);
  CHECK(message_of(failure.error) == "too high");
  CHECK_THROWS_AS(static_cast<void>(find_failing_seed({.count = 0}, fails_from_seven)),
                  usage_error);

  const auto search_with = [&](const char* setting) {
    return run_in_child([&] {
      setenv("FORKLINE_SEED", setting, 1);  // NOLINT(concurrency-mt-unsafe): one thread.
      static_cast<void>(find_failing_seed({}, fails_from_seven));
    });
  };
  CHECK(search_with("99").said("FORKLINE_SEED=99): too high"));
  CHECK(search_with("9x").said("must be a decimal number"));
}
