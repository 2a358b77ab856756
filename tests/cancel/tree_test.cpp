// What the cancellation tree's walk and search cost, in steps, on trees that are built by hand.
#include <forkline/detail/cancel/context.hpp>

#include <doctest/doctest.h>

#include <algorithm>
#include <cstddef>
#include <vector>

#include "tests/support/bare_waiter.hpp"

namespace forkline::detail {
namespace {

using testing::bare_waiter;

/// A scope in which one timeout has expired, and a chain of contexts beside that timeout.
struct deep_chain {
  static constexpr std::size_t depth = 10'000;

  deep_chain() {
    expired.inherit_from(scope);
    cancel(expired);
    for (std::size_t level = 0; level < depth; ++level) {
      chain[level].inherit_from(level == 0 ? scope : chain[level - 1]);
    }
  }

  bool search(const context& from) {
    const search_result result = search_for_cancellation(from);
    steps += result.steps;
    return result.is_cancelled;
  }

  /// Searches from each level on the way down, and again on the way up.
  std::size_t count_cancelled() {
    std::size_t count = 0;
    for (const context& each : chain) count += search(each) ? 1 : 0;
    for (std::size_t level = depth; level != 0; --level) count += search(chain[level - 1]) ? 1 : 0;
    return count / 2;
  }

  cancel_scope scope;
  context expired;
  std::vector<context> chain = std::vector<context>(depth);
  std::size_t steps = 0;
};

TEST_CASE_FIXTURE(deep_chain, "deep awaits beside an expired timeout take linear time") {
  CHECK(count_cancelled() == 0);
  CHECK(steps <= 10 * depth);
}

TEST_CASE_FIXTURE(deep_chain, "deep awaits below an expired timeout take linear time") {
  CHECK(count_cancelled() == 0);
  cancel(chain[100]);
  steps = 0;
  CHECK(search(chain.back()));
  CHECK(count_cancelled() == depth - 100);
  CHECK(steps <= 2 * depth);
}

TEST_CASE_FIXTURE(deep_chain, "a timeout that expires at each level keeps the time linear") {
  for (context& level : chain) {
    context limit;
    limit.inherit_from(level);
    REQUIRE_FALSE(search(limit));
    cancel(limit);
    REQUIRE(search(limit));
    limit.unlink();
  }
  CHECK(steps <= 10 * depth);
}

TEST_CASE_FIXTURE(deep_chain, "a cancellation at any level is seen by all the code below it") {
  for (const std::size_t level : {depth - 1, depth - 8, depth - 9, depth - 10, depth / 2, 0UL}) {
    cancel(chain[level]);
    CHECK(count_cancelled() == depth - level);
  }
}

TEST_CASE_FIXTURE(deep_chain, "a scope that has run out of epochs still sees a cancellation") {
  scope.epoch = (1U << 31) - 1;
  for (const std::size_t level : {300, 200, 100}) {
    CHECK_FALSE(search(chain[level]));
    cancel(chain[level - 50]);
    CHECK(search(chain[level]));
  }
  CHECK(scope.epoch == 1U << 31);
}

std::ptrdiff_t interrupted_once(const std::vector<bare_waiter>& waiters) {
  return std::ranges::count(waiters, 1, &bare_waiter::interruptions);
}

TEST_CASE("cancel() releases the lock of a wide context after each batch of children") {
  cancel_scope root;
  cancel_scope wide;
  wide.enter(root);
  std::vector<bare_waiter> waiters(10'000);
  std::vector<cancel_scope> unstarted(10'000);
  for (bare_waiter& each : waiters) REQUIRE(each.wait_in(wide));
  for (cancel_scope& each : unstarted) each.enter(wide);

  CHECK(cancel_subtree(root, cancel_batch_size) == cancel_batch_size);
  CHECK(interrupted_once(waiters) == 10'000);
  CHECK(std::ranges::all_of(unstarted, [](const context& each) { return cancel_requested(each); }));
  for (bare_waiter& each : waiters) each.leave();
  for (cancel_scope& each : unstarted) each.leave();
  CHECK(wide.children.empty());
  wide.leave();
  CHECK(root.children.empty());
}

TEST_CASE("cancel() holds no lock above the context that it is in") {
  struct prober : bare_waiter {
    after_cancel on_cancel() noexcept override {
      for (context* above = where->parent; above != nullptr; above = above->parent) {
        if (!above->lock.try_lock()) continue;
        ++free_locks;
        above->lock.unlock();
      }
      return after_cancel::nothing;
    }
    std::size_t free_locks = 0;
  };
  std::vector<cancel_scope> scopes(100);
  std::vector<prober> probers(100);
  scopes.front().parent = nullptr;
  for (std::size_t level = 0; level < scopes.size(); ++level) {
    if (level != 0) scopes[level].enter(scopes[level - 1]);
    REQUIRE(probers[level].wait_in(scopes[level]));
  }
  cancel(scopes.front());
  for (std::size_t level = 0; level < scopes.size(); ++level) {
    CHECK(probers[level].free_locks == level);
    CHECK_FALSE(scopes[level].has(context::is_visited));
  }
}

}  // namespace
}  // namespace forkline::detail
