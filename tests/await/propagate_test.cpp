#include <forkline/promise.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/timeout.hpp>

#include <coroutine>
#include <memory>
#include <string>
#include <utility>

#include "tests/support/task_cases.hpp"
#include "tests/support/throws.hpp"

namespace {

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

/// Adds its letter to `log` when it is destroyed, unless it was moved from.
class logged {
public:
  logged(std::string& log, char letter) noexcept : log_(&log), letter_(letter) {}
  logged(logged&& other) noexcept
      : log_(std::exchange(other.log_, nullptr)), letter_(other.letter_) {}
  ~logged() {
    if (log_ != nullptr) *log_ += letter_;
  }

private:
  std::string* log_;
  char letter_;
};

enum class ending { value, error, exception, cancellation };

task<result<int>> source(ending how, bool suspends, const logged&) {
  if (suspends) co_await yield();
  if (how == ending::error) co_return errc::full;
  if (how == ending::exception) throw std::runtime_error("broken");
  if (how == ending::cancellation) throw cancelled();
  co_return 20;
}

task<result<long>> middle(ending how, bool suspends, std::string& log, logged) {
  const logged outer(log, 'o');
  try {
    const logged inner(log, 'i');
    const int value = co_await propagate(source(how, suspends, logged(log, 't')));
    log += '+';
    co_return value + 1;
  } catch (...) {
    log += '!';
  }
  co_return 0;
}

task<> check_each_ending(bool suspends) {
  std::string log;
  const auto call = [&](ending how) {
    log.clear();
    return middle(how, suspends, log, logged(log, 'p'));
  };
  const result<long> good = co_await call(ending::value);
  CHECK(good.value() == 21);
  CHECK(log == "t+iop");

  const result<long> bad = co_await call(ending::error);
  CHECK(bad.error() == errc::full);
  CHECK(log == "tiop");

  std::string thrown = co_await thrown_by(call(ending::exception));
  CHECK(thrown == "broken");
  CHECK(log == "tiop");

  thrown = co_await thrown_by(call(ending::cancellation));
  CHECK(thrown == "cancelled");
  CHECK(log == "tiop");
}

TEST_CASE("propagate ends a task as its work ended, destroys its locals in order and skips catch") {
  for (const bool suspends : {false, true}) {
    CAPTURE(suspends);
    on_each_size([suspends] { return check_each_ending(suspends); });
  }
}

task<int> nest(std::size_t depth, counter& live, task<int> last) {
  const tracked held(live);
  if (depth == 0) co_return co_await propagate(last);
  co_return 1 + co_await propagate(nest(depth - 1, live, std::move(last)));
}

task<int> sleeper() {
  co_await propagate(sleep_for(forever));
  co_return 0;
}

TASK_CASE("a cancellation leaves any depth of propagate with no throw, on a bounded stack") {
  counter live = 0;
  const long before = exceptions_thrown();
  const result<int> outcome = co_await timeout(1ms, nest(scaled(200'000), live, sleeper()));
  CHECK(outcome.error() == errc::timed_out);
  CHECK(exceptions_thrown() == before);
  CHECK(live == 0);
}

TASK_CASE("an exception is thrown once where it begins and once where it is caught") {
  counter live = 0;
  const long before = exceptions_thrown();
  try {
    co_await nest(1000, live, failure("deep"));
  } catch (const std::runtime_error&) {
  }
  CHECK(exceptions_thrown() == before + 2);
  CHECK(live == 0);
}

struct ready_result {
  static bool await_ready() noexcept { return true; }
  static void await_suspend(std::coroutine_handle<>) noexcept {}
  result<int> await_resume() const { return *outcome; }
  const result<int>* outcome;
};

task<result<int>> copy_of(result<int> outcome) { co_return outcome; }
task<result<int>&> lend(result<int>& outcome) { co_return outcome; }

task<result<int>> by_way(int way, result<int> given) {
  const ready_result foreign{&given};
  future<result<int>> running;
  if (way <= 2) running = spawn(copy_of(given));
  switch (way) {
    case 0:
      co_return co_await propagate(running);
    case 1:
      co_return co_await propagate(std::move(running));
    case 2:
      co_return co_await propagate(std::move(running).share());
    case 3:
      co_return co_await propagate(foreign);
    case 4:
      co_return co_await propagate(lend(given));
    case 5:
      co_return co_await propagate(timeout(forever, copy_of(given)));
    case 6:
      co_return co_await propagate(std::as_const(given));
    default:
      co_return co_await propagate(result<int>(given));
  }
}

task<> check_way(int way) {
  const result<int> good = co_await by_way(way, 7);
  CHECK(good.value() == 7);
  const result<int> bad = co_await by_way(way, errc::empty);
  CHECK(bad.error() == errc::empty);
}

TEST_CASE("propagate takes futures, foreign awaitables, operations and plain results") {
  for (int way = 0; way < 8; ++way) {
    CAPTURE(way);
    on_each_size([way] { return check_way(way); });
  }
}

task<result<std::unique_ptr<int>>> boxed(int value) { co_return std::make_unique<int>(value); }

task<result<>> use_values(int& sum) {
  const std::unique_ptr<int> moved = co_await propagate(boxed(1));
  result<std::unique_ptr<int>> kept = co_await boxed(2);
  const std::unique_ptr<int>& borrowed = co_await propagate(kept);
  CHECK(&borrowed == &*kept);
  sum = *moved + *borrowed;
  co_await propagate(result<>());
  co_await propagate(result<>(errc::closed));
  sum = 0;
  co_return {};
}

TASK_CASE("propagate moves the value of an rvalue, and refers to that of an lvalue") {
  int sum = 0;
  const result<> outcome = co_await use_values(sum);
  CHECK(outcome.error() == errc::closed);
  CHECK(sum == 3);
}

struct api_error {
  api_error(std::error_code cause) : text(cause.message()) {}
  std::string text;
};

task<result<std::string, api_error>> translated(result<int> given) {
  co_return std::to_string(co_await propagate(copy_of(given)));
}

TASK_CASE("propagate converts an error to the task's own type") {
  const auto bad = co_await translated(errc::too_large);
  CHECK(bad.error().text == "too large");
  const auto good = co_await translated(4);
  CHECK(good.value() == "4");
}

task<result<int, api_error>> slow() { co_return co_await propagate(sleeper()); }

TASK_CASE("a timeout converts its error to the work's own type") {
  const result<int, api_error> flat = co_await timeout(1ms, slow());
  CHECK(flat.error().text == "timed out");
}

task<int> tests_itself(task<result<int>> work) {
  const result<int> outcome = co_await or_end(work);
  co_return outcome.value_or(-1);
}

TASK_CASE("or_end yields a failed result, and passes on an exception") {
  const int fallback = co_await tests_itself(copy_of(errc::full));
  CHECK(fallback == -1);
  const std::string thrown = co_await thrown_by(tests_itself({}));
  CHECK(mentions(thrown, "this task is empty"));
}

task<result<int>> steps(int count, counter& live, counter& done) {
  for (int step = 0; step < count; ++step) {
    const tracked held(live);
    co_await propagate(sleep_for(10ms));
    ++done;
  }
  co_return count;
}

task<> cancel_at_each_step() {
  for (int allowed = 0; allowed <= 3; ++allowed) {
    counter live = 0;
    counter done = 0;
    const auto outcome = co_await timeout(allowed * 10ms + 5ms, steps(3, live, done));
    CHECK(outcome.has_value() == (allowed == 3));
    CHECK(done == allowed);
    CHECK(live == 0);
  }
}

TEST_CASE("a task that is cancelled at any propagate keeps what it had done and leaks nothing") {
  simulate(1, cancel_at_each_step);
}

task<int> wait_for(int) { return sleeper(); }
task<int> in_scope(scope& children) {
  children.spawn(wait_for, 1);
  return sleeper();
}
task<int> with_token(std::stop_token) { return sleeper(); }

task<> cancel_each_combinator() {
  promise<int> never;
  std::vector<future<int>> futures;
  futures.push_back(never.get_future());
  const long before = exceptions_thrown();
  const result<int> scoped = co_await timeout(1ms, with_scope(in_scope));
  const result<int> supervised = co_await timeout(1ms, with_supervisor(in_scope));
  const result<int> cleaned = co_await timeout(1ms, finally(sleeper(), [] {}));
  const result<int> stopped = co_await timeout(1ms, with_stop_token(with_token));
  const result<> waited = co_await timeout(1ms, wait_all(futures));
  CHECK(!(scoped || supervised || cleaned || stopped || waited));
  CHECK(exceptions_thrown() == before);
}

TEST_CASE("scopes, finally, with_stop_token and wait_all throw nothing to be cancelled") {
  simulate(1, cancel_each_combinator);
}

}  // namespace
