// await_sender: a sender, awaited by a task.
#include <forkline/interop/senders.hpp>
#include <forkline/simulate.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/task_local.hpp>
#include <forkline/timeout.hpp>

#include <functional>
#include <memory>
#include <optional>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

namespace ex = stdexec;
using namespace std::chrono_literals;

/// What a script uses to end its sender. A script may go on using it after that.
struct controls {
  std::function<void(int)> set_value;
  std::function<void(std::exception_ptr)> set_exception;
  std::function<void(std::error_code)> set_code;
  std::function<void(int)> set_number;
  std::function<void()> set_stopped;
  /// Registers a stop callback, which lives in the operation state.
  std::function<void(std::function<void()>)> on_stop;
};
using script = std::function<void(controls)>;

/// A sender that calls a script when it starts. Without a script, connecting it throws.
struct scripted {
  using sender_concept = ex::sender_tag;

  template <class Self, class... Env>
  static consteval auto get_completion_signatures() {
    return ex::completion_signatures<
        ex::set_value_t(int), ex::set_value_t(const int&), ex::set_error_t(std::exception_ptr),
        ex::set_error_t(std::error_code), ex::set_error_t(int), ex::set_stopped_t()>();
  }

  template <class Receiver>
  struct state {
    using operation_state_concept = ex::operation_state_tag;

    state(const script& given, Receiver to) : play(given), receiver(std::move(to)) {}
    state(state&&) = delete;

    void start() & noexcept {
      const auto fail = [this](auto error) { ex::set_error(take(), std::move(error)); };
      play({[this](int value) { ex::set_value(take(), value); }, fail, fail, fail,
            [this] { ex::set_stopped(take()); },
            [this](const std::function<void()>& call) {
              on_stop.emplace(ex::get_stop_token(ex::get_env(receiver)), call);
            }});
    }

    Receiver take() {
      on_stop.reset();
      return std::move(receiver);
    }

    const script& play;
    Receiver receiver;
    std::optional<ex::inplace_stop_callback<std::function<void()>>> on_stop;
  };

  template <class Receiver>
  [[nodiscard]] state<Receiver> connect(Receiver receiver) const {
    if (!*play) throw std::runtime_error("no connection");
    return {*play, std::move(receiver)};
  }

  const script* play;
};

task<int> await_script(const script& play) { return await_sender(scripted{&play}); }

/// Returns the value as text, or what thrown_by() would.
task<std::string> ending_of(task<int> work) {
  try {
    co_return std::to_string(co_await work);
  } catch (const int number) {
    co_return "error " + std::to_string(number);
  } catch (...) {
    co_return message_of(std::current_exception());
  }
}

task<> check_ending(const script& ends, std::string expected) {
  const std::string at_once = co_await ending_of(await_script(ends));
  CHECK(at_once == expected);

  std::jthread other;
  const script elsewhere = [&](const controls& sender) { other = std::jthread(ends, sender); };
  const std::string from_a_thread = co_await ending_of(await_script(elsewhere));
  CHECK(from_a_thread == expected);
  CHECK(runtime_handle::try_current().has_value());
}

TASK_CASE("senders: each ending of a sender reaches the task, at once or from another thread") {
  const std::error_code code = errc::closed;
  const std::string unasked_stop = "the awaited work was cancelled";
  const std::pair<script, std::string> endings[] = {
      {[](const controls& to) { to.set_value(7); }, "7"},
      {[](const controls& to) {
         std::exception_ptr error = std::make_exception_ptr(std::runtime_error("broke"));
         to.set_exception(std::move(error));
       },
       "broke"},
      {[&](const controls& to) { to.set_code(code); }, std::system_error(code).what()},
      {[](const controls& to) { to.set_number(17); }, "error 17"},
      {[](const controls& to) { to.set_stopped(); }, unasked_stop},
      {[](const controls& to) { to.set_exception(std::make_exception_ptr(cancelled())); },
       unasked_stop},
      {[](const controls& to) { to.set_exception(nullptr); },
       "a sender's error is a null exception_ptr: it must use set_value()"},
  };
  for (const auto& [ends, expected] : endings) co_await check_ending(ends, expected);

  const script none;
  const std::string unconnected = co_await ending_of(await_script(none));
  CHECK(unconnected == "no connection");
}

struct two_kinds {
  using sender_concept = ex::sender_tag;

  template <class Self, class... Env>
  static consteval auto get_completion_signatures() {
    return ex::completion_signatures<ex::set_value_t(int), ex::set_value_t()>();
  }
};

ONE_WORKER_CASE("senders: a sender yields nothing, one value or a tuple") {
  static_assert(ex::sender_in<two_kinds> && !is_awaitable_sender<two_kinds>);
  static_assert(is_awaitable_sender<decltype(ex::into_variant(two_kinds()))>);
  static_assert(!is_awaitable_sender<int>);
  static_assert(std::is_void_v<sender_value<decltype(ex::just_stopped())>>);

  co_await await_sender(ex::just());
  const std::unique_ptr<int> one = co_await await_sender(ex::just(std::make_unique<int>(3)));
  CHECK(*one == 3);
  const std::tuple<int, char> several = co_await await_sender(ex::just(1, 'a'));
  CHECK(several == std::tuple(1, 'a'));
  const runtime_scheduler offered = co_await await_sender(ex::read_env(ex::get_scheduler));
  CHECK(offered.handle() == runtime_handle::current());
}

/// A thread takes `steps` steps and sends a value, unless the stop callback ends the sender first.
task<> race_with_timeout(duration limit, int steps) {
  flag has_ended = false;
  bool sent_value = false;
  std::jthread other;
  const script race = [&](const controls& to) {
    to.on_stop([&has_ended, set_stopped = to.set_stopped] {
      if (!has_ended.exchange(true)) std::function{set_stopped}();  // This destroys the callback.
    });
    other = std::jthread([&, to] {
      for (int step = 0; step < steps && !has_ended; ++step) std::this_thread::yield();
      if (has_ended.exchange(true)) return;
      sent_value = true;
      to.set_value(steps);
    });
  };
  const result<int> got = co_await timeout(limit, await_script(race));
  CHECK(got.has_value() == sent_value);
  CHECK((got ? *got == steps : got.error() == errc::timed_out));
}

TASK_CASE("senders: a timeout at any point of a sender loses no value, and frees nothing early") {
  for (int round = 0; round < 60; ++round) {
    co_await race_with_timeout(std::chrono::microseconds(round * 25), round % 6 * 4);
  }
  co_await race_with_timeout(1ms, std::numeric_limits<int>::max());
}

ONE_WORKER_CASE("senders: a cancelled task starts no sender, and one that is starting is stopped") {
  std::stop_source stop;
  int starts = 0;
  const script cancels_its_task = [&](const controls& to) {
    ++starts;
    to.on_stop([set_value = to.set_value] { std::function{set_value}(5); });
    stop.request_stop();
  };
  const result<int> first =
      co_await until_stopped(stop.get_token(), await_script(cancels_its_task));
  CHECK(first.value() == 5);
  const result<int> next = co_await until_stopped(stop.get_token(), await_script(cancels_its_task));
  CHECK(next.error() == std::errc::operation_canceled);
  CHECK(starts == 1);
}

TEST_CASE("senders: a runtime's destructor requests a stop, and waits for the sender") {
  for (const std::size_t workers : worker_counts) {
    flag must_stop = false;
    flag has_let_go = false;
    std::jthread other;
    const script slow_to_stop = [&](const controls& to) {
      to.on_stop([&] { must_stop = true; });
      other = std::jthread([&, to] {
        block_until([&] { return must_stop.load(); });
        std::this_thread::sleep_for(2ms);
        has_let_go = true;
        to.set_stopped();
      });
    };
    {
      runtime tasks({.workers = workers});
      tasks.spawn(await_script(slow_to_stop));
      block_until([&] { return mentions(tasks.dump_tasks(), "waits for a sender"); });
    }
    CHECK(has_let_go);
  }
}

const task_local<int> request;

ex::task<int> add_request_to(const script& play) {
  const int value = co_await scripted{&play};
  const int* const found = request.get();
  co_return found != nullptr ? value + *found : -1;
}

TEST_CASE("senders: a standard task comes back into the awaiting task, even after a shutdown") {
  for (const std::size_t workers : worker_counts) {
    for (const auto shut_down : {&runtime::shutdown, &runtime::shutdown_now}) {
      runtime tasks({.workers = workers});
      std::jthread other;
      const script late = [&](const controls& to) {
        other = std::jthread([&, to] {
          (tasks.*shut_down)();
          to.set_value(2);
        });
      };
      CHECK(tasks.block_on(request.with(40, await_sender(add_request_to(late)))) == 42);
    }
  }
}

task<int> step(int& steps) {
  co_await sleep_for(10ms);
  co_return ++steps;
}

/// Times out a chain of three steps, which crosses the bridge in both directions.
task<> time_out_chain(int limit_ms) {
  const runtime_scheduler on(runtime_handle::current());
  int steps = 0;
  const auto next = [&](int) { return as_sender(on, step(steps)); };
  task<int> chain = await_sender(as_sender(on, step(steps)) | ex::let_value(next) |
                                 ex::continues_on(on) | ex::let_value(next));
  const result<int> got = co_await timeout(std::chrono::milliseconds(limit_ms), chain);
  CHECK((got ? *got == 3 : steps < 3 && got.error() == errc::timed_out));
  // If the limit falls on the end of a step, either may come first.
  CHECK(steps <= limit_ms / 10);
  CHECK(steps >= std::min(3, (limit_ms - 1) / 10));
}

TEST_CASE("senders: in a simulation, a timeout at any point crosses both bridges") {
  for (int limit_ms = 0; limit_ms <= 35; limit_ms += 5) {
    for (std::uint64_t seed = 0; seed < 10; ++seed) simulate(seed, time_out_chain(limit_ms));
  }
}

}  // namespace
}  // namespace forkline::testing
