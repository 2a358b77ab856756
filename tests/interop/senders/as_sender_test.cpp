// runtime_scheduler and as_sender: forkline's work, started by a receiver.
#include <forkline/interop/senders.hpp>

#include <functional>
#include <future>
#include <memory>
#include <optional>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

namespace ex = stdexec;
using namespace std::chrono_literals;

constexpr const char* refused = "the runtime is shut down, and accepts no new work";

/// Starts a sender, and frees its operation state the moment that it completes.
class watched {
public:
  template <class S>
  explicit watched(S sender, bool stops_first = false) {
    if (stops_first) stop.request_stop();
    auto* state = new auto(ex::connect(std::move(sender), receiver{this}));
    free_state_ = [state] { delete state; };
    ex::start(*state);
  }

  /// Blocks until the sender completes. Returns its value, its error's message, or "stopped".
  std::string ending() { return ending_.get(); }

  ex::inplace_stop_source stop;

private:
  struct receiver {
    using receiver_concept = ex::receiver_tag;

    void set_value() const noexcept { owner->end("nothing"); }
    void set_value(int value) const noexcept { owner->end(std::to_string(value)); }
    void set_error(const std::exception_ptr& error) const noexcept {
      owner->end(message_of(error));
    }
    void set_stopped() const noexcept { owner->end("stopped"); }
    [[nodiscard]] auto get_env() const noexcept {
      return ex::prop{ex::get_stop_token, owner->stop.get_token()};
    }

    watched* owner;
  };

  void end(const std::string& how) {
    free_state_();
    std::promise<std::string>(std::move(ended_)).set_value(how);
  }

  std::function<void()> free_state_;
  std::promise<std::string> ended_;
  std::future<std::string> ending_ = ended_.get_future();
};

void with_each_size(void (*body)(runtime&, const runtime_scheduler&)) {
  for (const std::size_t workers : worker_counts) {
    CAPTURE(workers);
    runtime tasks({.workers = workers});
    body(tasks, runtime_scheduler(tasks.handle()));
  }
}

/// Keeps the only worker of `tasks` busy until `may_end` is set.
void occupy(runtime& tasks, const flag& may_end) {
  flag has_begun = false;
  tasks.spawn([&] {
    has_begun = true;
    block_until([&] { return may_end.load(); });
  });
  block_until([&] { return has_begun.load(); });
}

TEST_CASE("senders: a scheduler stands for its runtime, and runs work there") {
  static_assert(ex::scheduler<runtime_scheduler>);
  CHECK_THROWS_AS(runtime_scheduler{runtime_handle()}, usage_error);
  with_each_size([](runtime& tasks, const runtime_scheduler& on) {
    CHECK((on == runtime_scheduler(tasks.handle())));
    CHECK((on != runtime_scheduler(runtime({.workers = 1}).handle())));
    CHECK(ex::get_forward_progress_guarantee(on) == ex::forward_progress_guarantee::parallel);

    const auto scheduler_of = ex::get_completion_scheduler<ex::set_value_t>;
    CHECK((scheduler_of(ex::get_env(ex::schedule(on))) == on));
    CHECK((scheduler_of(ex::get_env(as_sender(on, value_of(1)))) == on));

    const auto where = ex::schedule(on) | ex::then(&runtime_handle::current);
    for (int use = 0; use < 2; ++use) CHECK(ex::sync_wait(where) == std::tuple(tasks.handle()));
  });
}

TEST_CASE("senders: work that is stopped while it is queued does not run") {
  for (const bool by_shutdown : {false, true}) {
    runtime tasks({.workers = 1});
    const runtime_scheduler on(tasks.handle());
    counter runs = 0;
    flag may_end = false;
    occupy(tasks, may_end);
    watched hop(ex::schedule(on));
    watched work(as_sender(on, count_run(runs)));
    if (by_shutdown) {
      tasks.shutdown_now();
    } else {
      hop.stop.request_stop();
      work.stop.request_stop();
    }
    may_end = true;
    CHECK(hop.ending() == "stopped");
    CHECK(work.ending() == "stopped");
    CHECK(runs == 0);
  }
}

TEST_CASE("senders: each ending of a task reaches the receiver, after the task is destroyed") {
  with_each_size([](runtime& tasks, const runtime_scheduler& on) {
    CHECK(watched(as_sender(on, later(value_of(7)))).ending() == "7");
    CHECK(watched(as_sender(on, later(failure("broke")))).ending() == "broke");
    CHECK(watched(as_sender(on, sleep_for(1us))).ending() == "nothing");
    CHECK(watched(as_sender(on, tasks.spawn(value_of(8)))).ending() == "8");
    CHECK(watched(as_sender(on, value_of(1)), true).ending() == "stopped");

    counter live = 0;
    watched stopped(as_sender(on, hang(live)));
    watched stubborn(as_sender(on, hang_then(live, value_of(9))));
    block_until([&] { return live == 2; });
    stopped.stop.request_stop();
    stubborn.stop.request_stop();
    CHECK(stopped.ending() == "stopped");
    CHECK(stubborn.ending() == "9");
    CHECK(live == 0);
  });
}

task<std::unique_ptr<int>> boxed(int value) { co_return std::make_unique<int>(value); }
task<int&> same(int& target) { co_return target; }

TEST_CASE("senders: a task sends a reference, or a value that cannot be copied") {
  runtime tasks({.workers = 2});
  const runtime_scheduler on(tasks.handle());
  int target = 0;
  const auto address = [](int& found) noexcept { return &found; };
  const auto both = ex::sync_wait(
      ex::when_all(as_sender(on, boxed(3)), as_sender(on, same(target)) | ex::then(address)));
  CHECK((both && *std::get<0>(*both) == 3 && std::get<1>(*both) == &target));
}

task<int> after_yields(int count) {
  for (int done = 0; done < count; ++done) co_await yield();
  co_return count;
}

TEST_CASE("senders: a stop request at any point of a task ends it once") {
  with_each_size([](runtime&, const runtime_scheduler& on) {
    for (int round = 0; round < 200; ++round) {
      const int steps = round % 4 * 10;
      watched work(as_sender(on, after_yields(steps)));
      for (int pause = 0; pause < round / 20; ++pause) std::this_thread::yield();
      work.stop.request_stop();
      const std::string ending = work.ending();
      CHECK((ending == "stopped" || ending == std::to_string(steps)));
    }
  });
}

TEST_CASE("senders: shutdown() lets started work end, and later work is refused") {
  with_each_size([](runtime& tasks, const runtime_scheduler& on) {
    counter gate = 0;
    watched started(as_sender(on, once(gate, 1, value_of(4))));
    tasks.shutdown();
    CHECK(watched(ex::schedule(on)).ending() == refused);
    CHECK(watched(as_sender(on, value_of(1))).ending() == refused);
    gate = 1;
    CHECK(started.ending() == "4");
  });
}

TEST_CASE("senders: a runtime's destructor stops a task, and its scheduler outlives it") {
  for (const std::size_t workers : worker_counts) {
    counter live = 0;
    auto tasks = std::make_unique<runtime>(runtime_options{.workers = workers});
    const runtime_scheduler on(tasks->handle());
    watched work(as_sender(on, hang(live)));
    block_until([&] { return live == 1; });
    tasks.reset();
    CHECK(work.ending() == "stopped");
    CHECK(mentions(watched(ex::schedule(on)).ending(), "has been shut down or destroyed"));
  }
}

TEST_CASE("senders: a bare task is a sender that needs a worker, and ignores a stop request") {
  CHECK_THROWS_AS(ex::sync_wait(value_of(1)), usage_error);
  runtime tasks({.workers = 1});
  const auto start_on_a_worker = [&](std::optional<watched>& into, task<int> work) {
    tasks.block_on([&] { into.emplace(std::move(work), true); });
  };
  std::optional<watched> finishing;
  start_on_a_worker(finishing, later(value_of(2)));
  CHECK((finishing && finishing->ending() == "2"));

  counter live = 0;
  std::optional<watched> hanging;
  start_on_a_worker(hanging, hang(live));
  tasks.shutdown_now();
  CHECK((hanging && hanging->ending() == "cancelled"));
}

}  // namespace
}  // namespace forkline::testing
