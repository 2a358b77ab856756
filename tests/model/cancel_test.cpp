// Races completion against cancellation. Exactly one of them must wake a waiter, and no value may
// be lost.
#include "tests/model/check.hpp"

#include <forkline/channel.hpp>
#include <forkline/promise.hpp>
#include <forkline/runtime.hpp>
#include <forkline/scope.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <algorithm>
#include <array>
#include <memory>

#include "tests/support/bare_waiter.hpp"

namespace forkline {
namespace {

using model::access;
using model::require;
using std::chrono::milliseconds;

task<int> borrow(future<int>& awaited) { co_return co_await awaited; }
task<int> own(future<int> awaited) { co_return co_await std::move(awaited); }

/// Returns the work's value, or 0 if it was cancelled.
int outcome_of(runtime& tasks, future<int>& work) {
  try {
    return tasks.block_on(work);
  } catch (const future_cancelled&) {
    return 0;
  }
}

void set_against_cancel() {
  model::freeze_time();
  runtime tasks({.workers = 1});
  for (const bool is_owned : {false, true}) {
    promise<int> source;
    future<int> awaited = source.get_future();
    future<int> waiter = tasks.spawn(is_owned ? own(std::move(awaited)) : borrow(awaited));
    bool was_set = false;
    int value = 0;
    {
      const model::thread setter([&] {
        model::dawdle(10);
        was_set = source.set_value(7);
      });
      model::dawdle(10);
      waiter.cancel();
      value = outcome_of(tasks, waiter);
      if (!is_owned && value == 0) value = outcome_of(tasks, awaited);
    }
    require(value == 7 ? was_set : value == 0 && is_owned);
  }
}

TEST_CASE("cancel: a promise is set as its waiter is cancelled") {
  model::check(1'500, set_against_cancel);
  model::check_catches(set_against_cancel, {{"::mark_done(", access::store},
                                            {"future_core::is_done(", access::load},
                                            {"future_core::release(", access::update}});
}

constexpr int values_sent = 4;

task<> receive_impatiently(receiver<int> from) {
  for (int expected = 0; expected < values_sent;) {
    if (model::choose(2) == 0) {
      const result<int> value = co_await timeout(milliseconds(1), from.recv());
      if (value) require(*value == expected++);
    } else {
      const auto [value, slept] = co_await when_any(from.recv(), sleep_for(milliseconds(1)));
      if (value) require(**value == expected++);
    }
  }
}

void receive_against_timer() {
  runtime tasks({.workers = 2});
  const auto ends = make_channel<int>(unbounded);
  const model::thread producer([&] {
    for (int value = 0; value < values_sent; ++value) {
      model::dawdle(16);
      require(ends.first.try_send(value).has_value());
    }
  });
  tasks.block_on(receive_impatiently(ends.second));
}

TEST_CASE("cancel: a value arrives as its timeout expires, or its race is lost") {
  model::check(1'000, receive_against_timer);
  model::check_catches(receive_against_timer,
                       {{"::is_second(", access::update}, {"race::arrive(", access::update}});
}

task<> sleep_then_leave(int& running) {
  struct visit {
    int& running;
    ~visit() { running = 0; }
  };
  running = 1;
  const visit present{running};
  const milliseconds length(model::choose(2) == 0 ? 1 : 3'600'000);
  co_await sleep_for(length);
}

void scope_against_cancel() {
  runtime tasks({.workers = 2});
  std::array<int, 3> running{};
  const auto body = [&](scope& children) -> task<> {
    for (int& each : running) children.spawn(sleep_then_leave(each));
    co_await children.wait();
  };
  future<> parent = tasks.spawn(with_scope(body));
  model::dawdle(30);
  if (model::choose(2) == 0) {
    parent.cancel();
  } else {
    tasks.shutdown_now();
  }
  parent.state()->block_until_done();
  require(std::ranges::count(running, 0) == std::ssize(running));
}

TEST_CASE("cancel: a scope is cancelled as its children start, sleep and finish") {
  model::check(1'000, scope_against_cancel);
  model::check_catches(scope_against_cancel, {{"spin_lock::unlock(", access::store}});
}

task<> must_not_start() {
  require(false);
  co_return;
}

task<> watch_for_cancellation(const int& message) {
  while (!this_task::is_cancelled()) model::yield();
  require(message == 1);
  for (int look = 0; look < 4; ++look) {
    model::dawdle(8);
    require(this_task::is_cancelled());
  }
  static_cast<void>(co_await timeout(std::chrono::hours(1), must_not_start()));
  require(false);
}

task<> cut_short() {
  throw cancelled();
  co_return;
}

/// Keeps cancelling joins of its own. While one is cancelled, the task's `cancelled_contexts` is
/// not zero, although the cancellation affects no other branch.
task<> fail_joins() {
  while (!this_task::is_cancelled()) {
    try {
      co_await when_all(cut_short(), cut_short());
    } catch (const cancelled&) {
    }
  }
}

/// The sleep links the watcher's context and its parent into the tree, while the cancellation is on
/// its way down.
task<> watch_among_others(const int& message) {
  co_await when_all(when_all(sleep_for(std::chrono::hours(1)), watch_for_cancellation(message)),
                    fail_joins());
}

void cancel_watcher() {
  model::freeze_time();
  runtime tasks({.workers = 3});
  for (int round = 0; round < 4; ++round) {
    int message = 0;
    future<> watched = tasks.spawn(watch_among_others(message));
    model::dawdle(100);
    message = 1;
    watched.cancel();
    watched.state()->block_until_done();
  }
}

TEST_CASE("cancel: a task that has seen its cancellation goes on seeing it, under a timeout too") {
  model::check(500, cancel_watcher);
  model::check_catches(cancel_watcher, {{"context::has(", access::load}});
}

task<> sleep_below(unsigned depth, model::countdown& about_to_sleep) {
  if (depth == 0) {
    about_to_sleep.arrive();
    co_await sleep_for(std::chrono::hours(1));
  } else if (model::choose(2) == 0) {
    co_await when_all(sleep_below(depth - 1, about_to_sleep));
  } else {
    const result<> ended =
        co_await timeout(std::chrono::hours(2), sleep_below(depth - 1, about_to_sleep));
    require(ended.has_value());  // The caller's cancellation must not look like a timeout.
  }
}

void cancel_unlinked_sleeper() {
  model::freeze_time();
  runtime tasks({.workers = 1});
  for (unsigned depth = 0; depth < 4; ++depth) {
    model::countdown about_to_sleep(1);
    future<> sleeper = tasks.spawn(sleep_below(depth, about_to_sleep));
    about_to_sleep.wait();
    sleeper.cancel();
    sleeper.state()->block_until_done();
  }
}

TEST_CASE("cancel: a request on its way down never misses a waiter that is linking itself") {
  model::check(1'000, cancel_unlinked_sleeper);
  model::check_catches(cancel_unlinked_sleeper, {{"spin_lock::try_lock(", access::update}});
}

// The remaining scenarios build their trees by hand.

/// A task that waits three times over in a join. Each node is freed as soon as it has left.
class bare_task {
public:
  explicit bare_task(detail::cancel_scope& list) {
    root_->enter(list, detail::node_kind::task);
    join_->inherit_from(*root_);
    for (auto& each : waiters_) {
      each = std::make_unique<testing::bare_waiter>();
      require(each->wait_in(*join_));
    }
  }

  /// With `is_cancelled`, the walk has ended, and must have reached each waiter once.
  void end(bool is_cancelled) {
    for (auto& each : waiters_) {
      model::dawdle(6);
      each->leave();
      require(each->interruptions == 1 || (each->interruptions == 0 && !is_cancelled));
      each.reset();
    }
    join_->unlink();
    join_.reset();
    require(root_->cancelled_contexts.load() <= 1);
    root_->parent->remove_child(*root_);  // As the scheduler does, without leave().
    root_.reset();
  }

private:
  std::unique_ptr<detail::task_root> root_ = std::make_unique<detail::task_root>();
  std::unique_ptr<detail::context> join_ = std::make_unique<detail::context>();
  std::array<std::unique_ptr<testing::bare_waiter>, 3> waiters_;
};

void leave_during_walk() {
  detail::cancel_scope list;
  bare_task staying(list);
  bare_task first(list);
  bare_task second(list);
  {
    const model::thread one([&] { first.end(false); });
    const model::thread other([&] { second.end(false); });
    detail::cancel_subtree(list, 1 + model::choose(2));
  }
  staying.end(true);
  require(list.children.empty());
}

TEST_CASE("cancel: the walk keeps its place while the nodes around it leave") {
  model::check(5'000, leave_during_walk);
  model::check_catches(leave_during_walk,
                       {{"::end_visit(", access::update}, {"context::has(", access::load}});
}

/// Two threads search from the end of a chain, and leave answers in it, while a third cancels one
/// of its contexts.
void search_against_cancel() {
  detail::cancel_scope scope;
  detail::context expired;
  expired.inherit_from(scope);
  detail::cancel(expired);
  std::array<detail::context, 12> chain;
  for (std::size_t level = 0; level < chain.size(); ++level) {
    chain[level].inherit_from(level == 0 ? scope : chain[level - 1]);
  }
  int message = 0;
  const auto watch = [&] {
    bool has_seen = false;
    for (int look = 0; look < 3; ++look) {
      const bool sees = detail::cancel_requested(chain.back());
      require(sees ? message == 1 : !has_seen);
      has_seen = sees;
    }
  };
  {
    const model::thread first(watch);
    const model::thread second(watch);
    model::dawdle(100);
    message = 1;
    detail::cancel(chain[model::choose(4)]);
    require(detail::cancel_requested(chain[8]));
  }
  require(detail::cancel_requested(chain.back()));
}

TEST_CASE("cancel: the answer that a search leaves never hides a cancellation") {
  model::check(5'000, search_against_cancel);
  model::check_catches(search_against_cancel, {{"::search_for_cancellation(", access::load},
                                               {"::note_not_cancelled(", access::update}});
}

}  // namespace
}  // namespace forkline
