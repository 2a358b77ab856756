#include <forkline/failure_trace.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <exception>
#include <mutex>
#include <source_location>
#include <string>
#include <vector>

#include "tests/support/death.hpp"
#include "tests/support/task_cases.hpp"

namespace {

using namespace forkline;
using namespace forkline::testing;

/// Returns "NAME: FUNCTION FUNCTION; NAME: ...", with the awaits that are in this file.
std::string outline(const failure_trace& trace) {
  std::string text;
  for (const failure_leg& leg : trace.legs) {
    text += (text.empty() ? "" : "; ") + leg.task_name + ':';
    for (const std::source_location& place : leg.awaits) {
      if (std::string(place.file_name()) != __FILE__) continue;
      for (const char* name : {"inner", "by_hand", "outer", "parent", "recovers", "parses"}) {
        if (mentions(place.function_name(), name + std::string("(")))
          text += ' ' + std::string(name);
      }
    }
  }
  return text;
}

/// Spawns `make()` and drops its future. Returns the outlines of what reached on_error.
template <class F>
strings reported(F make, std::size_t workers = 1) {
  std::mutex lock;
  strings outlines;
  const auto keep = [&](const std::exception_ptr& error) {
    const std::lock_guard guard(lock);
    outlines.push_back(outline(trace_of(error)));
  };
  {
    runtime pool({.workers = workers, .on_error = keep});
    const future<> started = pool.spawn([&make] { spawn(make()); });
    block_until([&] {
      const std::lock_guard guard(lock);
      return !outlines.empty();
    });
  }
  return outlines;
}

task<result<int>> leaf(bool throws, bool suspends) {
  if (suspends) co_await yield();
  if (throws) throw std::runtime_error("broken");
  co_return errc::full;
}
task<result<int>> inner(bool throws, bool suspends) {
  co_return 1 + co_await propagate(leaf(throws, suspends));
}
task<result<int>> by_hand(bool throws, bool suspends) {
  const result<int> value = co_await timeout(forever, inner(throws, suspends));
  if (!value) co_return value.error();
  co_return 0;
}
task<result<>> outer(bool throws, bool suspends) {
  this_task::set_name("request 7");
  co_await propagate(by_hand(throws, suspends));
  co_return {};
}

TEST_CASE("on_error can tell the task and the awaits of an exception and of a failed result") {
  for (const std::size_t workers : worker_counts) {
    for (const bool throws : {false, true}) {
      for (const bool suspends : {false, true}) {
        CAPTURE(throws);
        CAPTURE(suspends);
        CHECK(reported([=] { return outer(throws, suspends); }, workers) ==
              strings{"request 7: inner by_hand outer"});
      }
    }
  }
}

task<> parent() {
  this_task::set_name("parent");
  static_cast<void>(co_await spawn(outer(true, true)));
}

TEST_CASE("an exception's trace goes on in the task that awaits its future") {
  CHECK(reported(parent) == strings{"request 7: inner by_hand outer; parent: parent"});
}

task<result<int>> recovers() {
  this_task::set_name("recovers");
  static_cast<void>(co_await inner(false, false));
  co_await yield();
  co_return errc::closed;
}

TEST_CASE("a failed result that was handled is not in the trace of a later one") {
  CHECK(reported(recovers) == strings{"recovers:"});
}

task<result<int>> parses() { co_return co_await propagate(result<int>(errc::too_large)); }

TEST_CASE("the trace of a plain result begins where it was propagated") {
  CHECK(reported(parses) == strings{": parses"});
}

task<int> throws_once_cancelled(counter& live) { return hang_then(live, failure("second")); }
task<> two_failures() {
  this_task::set_name("join");
  counter live = 0;
  static_cast<void>(
      co_await thrown_by(when_all(throws_once_cancelled(live), once(live, 1, failure("first")))));
}

TEST_CASE("a join's second exception names the task") {
  CHECK(reported(two_failures) == strings{"join:"});
}

task<int> deep(std::size_t depth) {
  if (depth == 0) throw std::runtime_error("deep");
  co_return co_await propagate(deep(depth - 1));
}

TASK_CASE("a trace keeps the innermost awaits and counts the rest") {
  failure_trace trace;
  try {
    co_await deep(99);
  } catch (...) {
    trace = trace_of(std::current_exception());
  }
  REQUIRE(trace.legs.size() == 1);
  CHECK(trace.legs[0].awaits.size() == failure_trace::limit);
  CHECK(trace.omitted_awaits == 100 - failure_trace::limit);
  CHECK(to_string(trace).ends_with("    and 68 more\n"));
}

template <class E>
task<> throw_copy(const E& error) {
  throw E(error);
  co_return;
}

template <class E>
task<std::size_t> awaits_in_trace(const E& error) {
  try {
    co_await throw_copy(error);
  } catch (const E&) {
    co_return trace_of(std::current_exception()).legs.at(0).awaits.size();
  }
  co_return 0;
}

TASK_CASE("a trace ends with its exception, which is destroyed on time") {
  counter live = 0;
  const tracked original(live);
  for (int round = 0; round < 100; ++round) {
    const std::size_t of_class = co_await awaits_in_trace(original);
    const std::size_t of_int = co_await awaits_in_trace(round);
    CHECK(of_class == 1);
    CHECK(of_int == 1);
    CHECK(live == 1);
  }
  CHECK(trace_of(nullptr).legs.empty());
  CHECK(trace_of(std::make_exception_ptr(1)).legs.empty());
}

constexpr int hostile_line = __LINE__ + 3;
task<> hostile() {
  this_task::set_name("a\nforkline: \x1b[2J");
  co_await failure("broken");
}
const std::string hostile_trace =
    "  in task \"a\\nforkline: \\u001b[2J\"\n    through the co_await at " + std::string(__FILE__) +
    ':' + std::to_string(hostile_line) + '\n';

TEST_CASE("the default handler prints the trace, and a name stays text") {
  const child_end end = run_in_child([] {
    runtime pool({.workers = 1});
    const future<> work = pool.spawn(hostile());
    block_until([&] { return work.is_done(); });
  });
  CHECK(end.stderr_text == "forkline: unobserved error: broken\n" + hostile_trace);
}

TEST_CASE(
    "an exception that nobody catches prints its trace, and the program's handler still runs") {
  const child_end end = run_in_child([] { std::thread([] { run(hostile()); }).join(); });
  CHECK(end.aborted());
  CHECK(end.said("nobody caught came this way:\n" + hostile_trace));
  // The standard library's handler gives what(), in the words of libstdc++ or of libc++.
  CHECK((end.said("what():  broken") || end.said("std::runtime_error: broken")));
}

}  // namespace
