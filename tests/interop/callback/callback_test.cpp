// await_callback, and the task that reports its end through a callback.
#include <forkline/interop/callback.hpp>
#include <forkline/interop/detail/reported_task.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <functional>
#include <future>
#include <memory>
#include <thread>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;
using starter = std::function<void(completer<int>)>;
using cancellable_starter = std::function<std::function<void()>(completer<int>)>;

/// Returns the value as text, or what thrown_by() would.
template <class W>
task<std::string> ending_of(W work) {
  try {
    co_return std::to_string(co_await std::move(work));
  } catch (...) {
    co_return message_of(std::current_exception());
  }
}

task<> check_ending(starter ends, std::string expected) {
  const std::string at_once = co_await ending_of(await_callback<int>(ends));
  CHECK(at_once == expected);

  std::jthread other;
  const starter elsewhere = [&](completer<int> done) {
    other = std::jthread(ends, std::move(done));
  };
  const std::string from_a_thread = co_await ending_of(await_callback<int>(elsewhere));
  CHECK(from_a_thread == expected);
}

TASK_CASE("callback: each ending reaches the task, at once or from another thread") {
  const std::pair<starter, const char*> endings[] = {
      {[](completer<int> done) { done.set_value(7); }, "7"},
      {[](completer<int> done) { completer<int>::adopt(done.release()).set_value(8); }, "8"},
      {[](completer<int> done) {
         // The temporary shares its message with the copy, by a count that ThreadSanitizer cannot
         // see. So it must be gone before the task reads the message.
         std::exception_ptr error = std::make_exception_ptr(std::runtime_error("broke"));
         done.set_exception(std::move(error));
       },
       "broke"},
      {[](completer<int> done) { done.set_cancelled(); }, "the awaited work was cancelled"},
      {[](completer<int> done) { done.set_exception(std::make_exception_ptr(cancelled())); },
       "the awaited work was cancelled"},
      {[](completer<int>) {}, "the callback was destroyed without being called"},
      {[](completer<int> done) {
         CHECK_THROWS_AS(done.set_exception(nullptr), usage_error);
         done.set_value(1);
         CHECK(!done);
         CHECK_THROWS_AS(done.set_value(2), usage_error);
       },
       "1"},
  };
  for (const auto& [ends, expected] : endings) co_await check_ending(ends, expected);
}

TASK_CASE("callback: it yields nothing, a reference, or a value that cannot be copied") {
  int target = 0;
  co_await await_callback([](completer<> done) { done.set_value(); });
  const int& same =
      co_await await_callback<int&>([&](completer<int&> done) { done.set_value(target); });
  CHECK(&same == &target);
  using box = std::unique_ptr<int>;
  const box boxed = co_await await_callback<box>(
      [](completer<box> done) { done.set_value(std::make_unique<int>(3)); });
  CHECK(*boxed == 3);
}

TASK_CASE("callback: a start that throws is heard once the completer is back") {
  std::jthread other;
  flag has_let_go = false;
  const starter start = [&](completer<int> done) {
    other = std::jthread([&, done = std::move(done)]() mutable {
      std::this_thread::sleep_for(2ms);
      has_let_go = true;
      done.set_value(1);
    });
    throw std::runtime_error("no start");
  };
  const std::string ending = co_await ending_of(await_callback<int>(start));
  CHECK(ending == "no start");
  CHECK(has_let_go);
}

/// Another library's operation, which writes to a buffer until it finishes or is told to stop.
task<> race_with_timeout(duration limit, int steps) {
  std::jthread library;
  flag must_stop = false;
  bool has_finished = false;
  {
    const auto buffer = std::make_unique<int>(0);
    const cancellable_starter start = [&](completer<int> done) {
      library = std::jthread([&, into = buffer.get(), done = std::move(done)]() mutable {
        for (; *into < steps && !must_stop; ++*into) std::this_thread::yield();
        has_finished = *into == steps;
        has_finished ? done.set_value(*into) : done.set_cancelled();
      });
      return [&] { CHECK(!must_stop.exchange(true)); };
    };
    const result<int> got = co_await timeout(limit, await_callback<int>(start));
    CHECK(got.has_value() == has_finished);
    CHECK((got ? *got == steps : got.error() == errc::timed_out));
  }
}

TASK_CASE("callback: a timeout at any point loses no value, and frees no buffer early") {
  for (int round = 0; round < 60; ++round) {
    co_await race_with_timeout(std::chrono::microseconds(round * 25), round % 6 * 400);
  }
  co_await race_with_timeout(1ms, std::numeric_limits<int>::max());
}

TEST_CASE("callback: the await outlasts the cancel function, which may complete it or throw") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  completer<int> kept;
  flag has_started = false;
  flag has_returned = false;
  const cancellable_starter start = [&](completer<int> done) {
    kept = std::move(done);
    has_started = true;
    return [&] {
      kept.set_value(5);
      std::this_thread::sleep_for(5ms);
      has_returned = true;
      throw std::runtime_error("from cancel");
    };
  };
  const auto body = [&]() -> task<int> {
    const int value = co_await await_callback<int>(start, "the library");
    CHECK(has_returned);
    co_return value;
  };
  future<int> waiting = tasks.spawn(body);
  block_until([&] { return mentions(tasks.dump_tasks(), "waits for the library"); });
  CHECK(has_started);
  waiting.cancel();
  CHECK(tasks.block_on(waiting) == 5);
  CHECK(errors.messages() == strings{"from cancel"});
}

TASK_CASE("callback: a cancelled task starts nothing, and one cancelled in the start is told") {
  std::stop_source stop;
  int starts = 0;
  completer<int> kept;
  const cancellable_starter start = [&](completer<int> done) {
    ++starts;
    kept = std::move(done);
    stop.request_stop();
    return [&] { kept = {}; };
  };
  for (int round = 0; round < 2; ++round) {
    const result<int> got = co_await until_stopped(stop.get_token(), await_callback<int>(start));
    CHECK(got.error() == std::errc::operation_canceled);
    CHECK(starts == 1);
  }
}

TEST_CASE("callback: a wait that cannot be interrupted is not held up by another's cancel") {
  runtime tasks({.workers = 2});
  completer<int> plain;
  flag has_gone_on = false;
  const starter start_plain = [&](completer<int> done) { plain = std::move(done); };
  const cancellable_starter start_other = [&](completer<int> done) {
    return [&, shared = std::make_shared<completer<int>>(std::move(done))] {
      plain.set_value(1);
      block_until([&] { return has_gone_on.load(); });
    };
  };
  const auto await_plain = [&]() -> task<> {
    co_await await_callback<int>(start_plain, "the first");
    has_gone_on = true;
  };
  const auto await_other = [&]() -> task<> {
    co_await await_callback<int>(start_other, "the second");
  };
  for (const bool is_plain_first : {true, false}) {
    has_gone_on = false;
    future<> both = tasks.spawn([&]() -> task<> {
      task<> first = await_plain();
      task<> second = await_other();
      if (!is_plain_first) std::swap(first, second);
      co_await when_all(first, second);
    });
    block_until([&] {
      const std::string dump = tasks.dump_tasks();
      return mentions(dump, "the first") && mentions(dump, "the second");
    });
    both.cancel();
    CHECK_THROWS_AS(tasks.block_on(both), future_cancelled);
  }
}

TEST_CASE("callback: a runtime's destructor waits for an operation that cannot be cancelled") {
  std::jthread library;
  flag has_started = false;
  flag has_let_go = false;
  const starter start = [&](completer<int> done) {
    library = std::jthread([&, done = std::move(done)]() mutable {
      has_started = true;
      std::this_thread::sleep_for(10ms);
      has_let_go = true;
      done.set_value(1);
    });
  };
  {
    runtime tasks({.workers = 2});
    static_cast<void>(tasks.spawn(await_callback<int>(start)));
    block_until([&] { return has_started.load(); });
  }
  CHECK(has_let_go);
}

task<> complete_later(completer<int> done) {
  co_await sleep_for(1h);
  done.set_value(9);
}

TEST_CASE("callback: in a simulation, a task can play the other library") {
  const starter start = [](completer<int> done) {
    static_cast<void>(spawn(complete_later(std::move(done))));
  };
  CHECK(simulate(1, await_callback<int>(start)) == 9);
}

TEST_CASE("reported task: it reports each ending once, after its work is destroyed") {
  error_log errors;
  runtime tasks({.workers = 2, .on_error = errors.handler()});
  counter live = 0;
  const auto ending = [&](task<int> work, bool stops) {
    std::stop_source stop;
    std::promise<std::string> heard;
    std::future<std::string> text = heard.get_future();
    detail::launch_reported(tasks.handle().visit().site(), stop.get_token(), std::move(work),
                            [&, heard = std::move(heard)](detail::slot<int>& end) mutable {
                              CHECK(live == 0);
                              try {
                                heard.set_value(std::to_string(end.take()));
                              } catch (...) {
                                heard.set_value(message_of(std::current_exception()));
                              }
                            });
    if (stops) stop.request_stop();
    return text.get();
  };
  CHECK(ending(later(value_of(4)), false) == "4");
  CHECK(ending(failure("broke"), false) == "broke");
  CHECK(ending(hang(live), true) == "cancelled");
  tasks.shutdown();
  CHECK_THROWS_AS(ending(value_of(1), false), rejected_execution);
  CHECK(errors.messages().empty());
}

}  // namespace
}  // namespace forkline::testing
