// Chooses the loads, and cancels them.
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <algorithm>
#include <array>
#include <cstdio>
#include <thread>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;

struct load {
  const char* name;
  task<> (*run)(load_input);
  std::atomic<unsigned long> started{0};
  std::atomic<unsigned long> ended{0};
  std::atomic<unsigned long> cancelled{0};
};

std::array<load, 11> loads{{{"fork/join", fork_join_load},
                            {"compute", compute_load},
                            {"spawns", spawn_load},
                            {"scopes", scope_load},
                            {"timers", timer_load},
                            {"pools", pool_load},
                            {"locks", lock_load},
                            {"channels", channel_load},
                            {"tcp", tcp_load},
                            {"strands", strand_load},
                            {"groups", group_load}}};

task<> tallied(load& chosen, load_input given) {
  const token frame;
  chosen.started.fetch_add(1, std::memory_order_relaxed);
  try {
    co_await chosen.run(given);
  } catch (const cancelled&) {
    chosen.cancelled.fetch_add(1, std::memory_order_relaxed);
    require(this_task::is_cancelled(), "only a task that was cancelled ends cancelled");
    throw;
  }
  chosen.ended.fetch_add(1, std::memory_order_relaxed);
}

task<> throw_after(duration delay) {
  co_await sleep_for(delay);
  throw planted_fault();
}

task<> cancel_by_sibling(task<> work, duration delay) {
  try {
    co_await when_all(throw_after(delay), std::move(work));
  } catch (const planted_fault&) {
  }
}

task<> cancel_from_thread(future<>& running, duration delay, thread_pool& pool) {
  co_await sleep_for(delay);
  const auto cancel = [&running] { running.cancel(); };
  co_await pool.run(cancel);
}

task<> cancel_by_future(task<> work, duration delay, thread_pool& pool) {
  future<> running = spawn(std::move(work));
  try {
    co_await cancel_from_thread(running, delay, pool);
  } catch (const cancelled&) {  // The next await passes the cancellation on to the work.
  }
  try {
    co_await std::move(running);
  } catch (const future_cancelled&) {
  }
}

}  // namespace

task<> dawdle(dice random) {
  check_place();
  if (random.one_in(4'000)) std::this_thread::sleep_for(std::chrono::milliseconds(4));
  if (random.one_in(4)) co_await yield();
  if (random.one_in(16)) co_await sleep_for(random.moment());
  check_place();
}

task<> any_load(load_input given) {
  task<> work = tallied(loads[given.random.below(loads.size())], given.split());
  work = anywhere(std::move(work), given.split());
  const duration delay = given.random.moment();
  const std::size_t way = given.random.below(7);
  if (way == 0) {
    static_cast<void>(co_await timeout(delay, work));
  } else if (way == 1) {
    static_cast<void>(co_await when_any(work, sleep_for(delay)));
  } else if (way == 2) {
    co_await cancel_by_sibling(std::move(work), delay);
  } else if (way == 3) {
    co_await cancel_by_future(std::move(work), delay, given.pool);
  } else {
    co_await work;
  }
}

void print_tally() {
  std::printf("%-10s %10s %10s %8s\n", "load", "ended", "cancelled", "running");
  for (const load& each : loads) {
    const unsigned long ended = each.ended;
    const unsigned long cancelled = each.cancelled;
    std::printf("%-10s %10lu %10lu %8lu\n", each.name, ended, cancelled,
                each.started - ended - cancelled);
  }
  std::fflush(stdout);
}

bool every_load_has_ended_once() {
  return std::ranges::all_of(loads, [](const load& each) { return each.ended != 0; });
}

}  // namespace soak
