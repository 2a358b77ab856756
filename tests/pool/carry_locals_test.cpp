#include <forkline/carry_locals.hpp>
#include <forkline/event.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/scope.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/strand.hpp>
#include <forkline/task_local.hpp>
#include <forkline/thread_pool.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

const task_local<int> request_id;
/// This type claims to be copyable, and is not.
const task_local<std::vector<std::unique_ptr<tracked>>> parcels;

int seen_id() { return request_id.get() != nullptr ? *request_id.get() : -1; }

task<int> id_after_yield() {
  co_await yield();
  co_return seen_id();
}

task<std::string> tagged(const std::string& text) {
  co_await yield();
  co_return text + std::to_string(seen_id());
}

std::vector<std::unique_ptr<tracked>> one_parcel(counter& live) {
  std::vector<std::unique_ptr<tracked>> made;
  made.push_back(std::make_unique<tracked>(live));
  return made;
}

task<> carry_everywhere() {
  int seen = co_await spawn(carry_locals(id_after_yield()));
  CHECK(seen == 7);
  seen = co_await spawn(carry_locals(seen_id));
  CHECK(seen == 7);
  seen = co_await spawn(carry_locals([] { return value_of(seen_id()); }));
  CHECK(seen == 7);
  const std::string text = co_await spawn(carry_locals(tagged), "a converted argument lives on ");
  CHECK(text == "a converted argument lives on 7");
  seen = co_await run_blocking(carry_locals([](int more) { return seen_id() + more; }), 1);
  CHECK(seen == 8);

  seen = co_await run_blocking(seen_id);
  CHECK(seen == -1);
  const bool is_in_task = co_await run_blocking([] { return this_task::deadline().has_value(); });
  CHECK_FALSE(is_in_task);
  CHECK(seen_id() == 7);
}

task<> carry_under_a_limit() {
  const result<> done = co_await timeout(forever, request_id.with(7, carry_everywhere()));
  CHECK(done);
}

TEST_CASE("task-locals go where they are carried and nowhere else, in a simulation too") {
  on_each_size(carry_under_a_limit);
  for (std::uint64_t seed = 0; seed < 20; ++seed) simulate(seed, carry_under_a_limit);
}

struct called_once {
  int operator()() && { return seen_id(); }
};

task<> carry_into(thread_pool& pool) {
  int seen = co_await pool.run(carry_locals(
      [](const std::stop_token& stop) { return stop.stop_possible() ? seen_id() : 0; }));
  CHECK(seen == 7);
  seen = co_await pool.submit(carry_locals(called_once()));
  CHECK(seen == 7);
  seen = co_await pool.run(carry_locals([] { return carry_locals(seen_id)(); }));
  CHECK(seen == 7);
  const std::string thrown =
      co_await thrown_by(pool.run(carry_locals([] { throw std::runtime_error("job"); })));
  CHECK(thrown == "job");
  seen = co_await pool.run(seen_id);
  CHECK(seen == -1);
}

TASK_CASE("a pool's job sees what was carried, and leaves nothing on its thread") {
  thread_pool pool = thread_pool::single();
  co_await request_id.with(7, carry_into(pool));
  pool.shutdown();
  co_await pool.terminated();
}

task<future<int>> spawn_into(scope& children) {
  co_return children.spawn(carry_locals(id_after_yield));
}

task<> mix_values(scope& children) {
  future<int> child = co_await request_id.with(2, spawn_into(children));
  const int seen = co_await std::move(child);
  CHECK(seen == 2);
}

TASK_CASE("carried values take the place of those where the work runs, only while it runs") {
  co_await request_id.with(1, with_scope(mix_values));
  const auto carrying_none = carry_locals(seen_id);
  const auto call = [&]() -> task<> {
    CHECK(carrying_none() == -1);
    CHECK(seen_id() == 1);
    co_return;
  };
  co_await request_id.with(1, call());
}

task<bool> is_on(const strand& wanted) {
  co_await yield();
  CHECK(seen_id() == 7);
  co_return wanted.is_current();
}

task<future<bool>> change_strands(strand& from, strand& to) {
  const bool stayed = co_await spawn(carry_locals(is_on(from)));
  CHECK_FALSE(stayed);
  co_return spawn(to.run(carry_locals(is_on(to))));
}

TASK_CASE("carrying neither takes the caller's strand along nor replaces that of the work") {
  strand from;
  strand to;
  future<bool> arrived = co_await request_id.with(7, from.run(change_strands(from, to)));
  const bool is_there = co_await std::move(arrived);
  CHECK(is_there);
}

task<int> count_parcels_after(event& start) {
  co_await start.wait();
  CHECK(seen_id() == 7);
  co_return static_cast<int>(parcels.get()->size());
}

task<future<int>> start_counting(event& start) {
  co_return spawn(carry_locals(count_parcels_after(start)));
}

TASK_CASE("carried values outlive their with(), and end with the last work that has them") {
  counter live{0};
  event start;
  std::vector<future<int>> children;
  {
    std::vector<task<future<int>>> starters;  // These race to be the first to share the parcel.
    starters.reserve(50);
    for (int count = 0; count < 50; ++count) {
      starters.push_back([](event& gate) -> task<future<int>> {
        co_return co_await request_id.with(7, start_counting(gate));
      }(start));
    }
    auto bound = parcels.with(one_parcel(live), when_all(std::move(starters)));
    children = co_await std::move(bound);
  }
  CHECK(live == 1);
  for (int count = 0; count < 25; ++count) {  // Some have started to wait, and some may not have.
    children.back().cancel();
    const std::string ended = co_await thrown_by(std::move(children.back()));
    CHECK(mentions(ended, "cancelled"));
    children.pop_back();
  }
  CHECK(live == 1);
  start.set();
  for (future<int>& child : children) {
    const int count = co_await std::move(child);
    CHECK(count == 1);
  }
  CHECK(live == 0);
}

/// Like a span of a trace, it points at the value that it hides.
struct alignas(128) nested_span {
  const nested_span* outer;
};
const task_local<nested_span> current_span;

int count_spans() {
  int count = 0;
  for (const nested_span* each = current_span.get(); each != nullptr; each = each->outer) {
    if (reinterpret_cast<std::uintptr_t>(each) % alignof(nested_span) == 0) ++count;
  }
  return count;
}

/// It is no coroutine, so that no over-aligned value is kept in a frame.
auto in_new_span(task<> work) { return current_span.with({current_span.get()}, std::move(work)); }

task<> nest(int levels, std::function<int()>& kept) {
  if (levels == 0) {
    kept = carry_locals(count_spans);
  } else {
    co_await in_new_span(nest(levels - 1, kept));
  }
}

TEST_CASE(
    "a carried function keeps the hidden values too, however many, after the runtime is gone") {
  constexpr int depth = 50'000;
  std::function<int()> kept;
  runtime({.workers = 1}).block_on(nest(depth, kept));
  const std::function<int()> copy = std::exchange(kept, nullptr);
  CHECK(copy() == depth);
  CHECK(count_spans() == 0);
}

}  // namespace
}  // namespace forkline::testing
