#include "tests/policy/machine/machine.hpp"

#include <cstdio>
#include <cstdlib>
#include <deque>
#include <memory>
#include <utility>

#include "runtime/stack/stack_switch.hpp"
#include "tests/policy/machine/dice.hpp"
#include "tests/policy/machine/timetable.hpp"
#include "tests/support/thread_storage.hpp"

namespace machine {
namespace {

/// A thread runs on until it is this far ahead of another, which saves most switches. It may thus
/// be seen to act this much too early, which is small beside a wake-up.
constexpr std::int64_t look_ahead_ns = 2 * us;
constexpr std::size_t stack_bytes = 1024 * 1024;

[[noreturn]] void fail(const char* why) noexcept {
  std::fprintf(stderr, "simulated machine: %s\n", why);
  std::abort();
}

struct core {
  core(int number, void* (*start)(void*), void* start_argument)
      : id(number), storage_slot(number), body(start), argument(start_argument) {}

  static void main(void* self) noexcept {
    core& own = *static_cast<core*>(self);
    own.body(own.argument);
    own.has_exited = true;
    own.joiners.wake_all();
    own.has_returned = true;
  }

  const int id;
  int storage_slot;  // It differs from `id` inside as_external_thread().
  void* (*body)(void*);
  void* argument;
  unsigned cache = 0;
  std::int64_t clock_ns = 0;
  std::int64_t sleeps_until_ns = 0;
  bool is_listed = false;  // Whether it is in some `sleepers`.
  bool has_exited = false;
  bool has_returned = false;
  sleepers joiners;
  forkline::detail::stack_switch fiber{stack_bytes, main, this};
};

struct state {
  explicit state(std::uint64_t seed) : random(seed) {}

  int add_core(void* (*body)(void*), void* argument, std::int64_t start_ns) {
    const int id = static_cast<int>(cores.size());
    if (id == max_threads) fail("too many threads");
    cores.emplace_back(id, body, argument).cache = static_cast<unsigned>(random.next() % caches);
    storage.reset(id);
    end_sleep_at(id, start_ns);
    return id;
  }

  core& core_of(int thread) noexcept { return cores[static_cast<std::size_t>(thread)]; }

  void end_sleep_at(int thread, std::int64_t time_ns) noexcept {
    constexpr std::int64_t spread_ns = cost::wake_latency_ns / 10;
    core_of(thread).sleeps_until_ns = time_ns;
    const std::int64_t latency_ns = cost::wake_latency_ns + random.uniform(-spread_ns, spread_ns);
    waiting.set(thread, std::min(time_ns, timetable::horizon_ns) + latency_ns);
  }

  void run_cores() noexcept {
    while (waiting.first_ns() != timetable::horizon_ns) {
      running = &core_of(waiting.first_thread());
      running->clock_ns = waiting.first_ns();
      waiting.set(running->id, never);
      storage.switch_to(running->storage_slot);
      running->fiber.enter();
    }
    storage.switch_to(storage.real_thread);
    for (const core& each : cores) {
      if (!each.has_returned) fail("deadlock: every thread sleeps, and none has a deadline");
    }
  }

  dice random;
  std::deque<core> cores;
  core* running = nullptr;
  timetable waiting;  // Every thread but the one that is running.
  thread_storage<2 * max_threads> storage;
  counts counted;
};

state* current = nullptr;

}  // namespace

void run(std::uint64_t seed, const std::function<void()>& scenario) {
  const auto whole = std::make_unique<state>(seed);
  current = whole.get();
  const auto call = [](void* function) -> void* {
    (*static_cast<const std::function<void()>*>(function))();
    return nullptr;
  };
  // A real steady clock is far from zero, and at no particular phase of a timer wheel.
  const std::int64_t start_ns = whole->random.uniform(1'000'000 * ms, 2'000'000 * ms);
  whole->add_core(call, const_cast<std::function<void()>*>(&scenario), start_ns);
  whole->run_cores();
  current = nullptr;
}

int start_thread(void* (*body)(void*), void* argument) {
  return current->add_core(body, argument, now_ns());
}

void join_thread(int thread) noexcept {
  core& other = current->core_of(thread);
  while (!other.has_exited) other.joiners.sleep();
}

int this_thread() noexcept { return current->running->id; }
unsigned this_cache() noexcept { return current->running->cache; }

void as_external_thread(const std::function<void()>& function) noexcept {
  core& self = *current->running;
  self.storage_slot = max_threads + self.id;
  current->storage.reset(self.storage_slot);
  current->storage.switch_to(self.storage_slot);
  function();
  self.storage_slot = self.id;
  current->storage.switch_to(self.storage_slot);
}

std::int64_t now_ns() noexcept { return current->running->clock_ns; }

void work(std::int64_t ns) noexcept {
  core& self = *current->running;
  self.clock_ns += ns;
  if (self.clock_ns <= current->waiting.first_ns() + look_ahead_ns) return;
  current->waiting.set(self.id, self.clock_ns);
  self.fiber.leave();
}

void pause(std::int64_t times) noexcept {
  current->counted.paused_ns += times * cost::pause_ns;
  work(times * cost::pause_ns);
}

void membarrier() noexcept {
  ++current->counted.membarriers;
  work(cost::membarrier_ns);
}

void sleep_for(std::int64_t ns) noexcept { sleepers().sleep(now_ns() + ns); }

void sleepers::sleep(std::int64_t deadline_ns) noexcept {
  if (deadline_ns <= now_ns()) return work(cost::system_call_ns);
  core& self = *current->running;
  threads_.push_back(self.id);
  self.is_listed = true;
  current->end_sleep_at(self.id, deadline_ns);
  self.fiber.leave();
  if (std::exchange(self.is_listed, false)) std::erase(threads_, self.id);
  if (self.id != 0) ++current->counted.wake_ups;
}

void sleepers::wake_all() noexcept {
  if (threads_.empty()) return;
  for (const int thread : threads_) {
    core& sleeper = current->core_of(thread);
    sleeper.is_listed = false;
    if (now_ns() < sleeper.sleeps_until_ns) current->end_sleep_at(thread, now_ns());
  }
  threads_.clear();
  if (current->running->storage_slot == this_thread()) work(cost::waking_ns);
}

void sleepers::move_deadline(std::int64_t deadline_ns) noexcept {
  for (const int thread : threads_) {
    if (now_ns() >= current->core_of(thread).sleeps_until_ns) continue;
    current->end_sleep_at(thread, std::max(deadline_ns, now_ns()));
  }
}

counts counts_so_far() noexcept { return current->counted; }

}  // namespace machine
