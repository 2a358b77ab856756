// What tasks, channels, locks, timers and a pool's jobs cost.
#include <forkline/channel.hpp>
#include <forkline/event.hpp>
#include <forkline/mutex.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/thread_pool.hpp>
#include <forkline/timeout.hpp>

#include <atomic>
#include <numeric>

#include "bench/common/work.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::future;
using forkline::task;
using sender = forkline::sender<number>;
using receiver = forkline::receiver<number>;

constexpr auto settle = std::chrono::milliseconds(20);

task<number> identity(number value) { co_return value; }

task<> spawn_and_await(number count, number batch) {
  std::vector<future<number>> handles;
  handles.reserve(batch);
  number sum = 0;
  const stopwatch watch;
  for (number first = 0; first < count; first += batch) {
    for (number i = first; i < first + batch; ++i) handles.push_back(forkline::spawn(identity(i)));
    for (auto& each : handles) sum += co_await std::move(each);
    handles.clear();
  }
  watch.finish(sum);
}

task<> increment(receiver asked, sender reply) {
  while (true) {
    const auto value = co_await asked.recv();
    if (!value) co_return;
    (co_await reply.send(*value + 1)).value();
  }
}

task<> round_trip(number count) {
  auto [ask, asked] = forkline::make_channel<number>(1);
  auto [reply, replied] = forkline::make_channel<number>(1);
  forkline::spawn(increment(std::move(asked), std::move(reply)));
  number value = 0;
  const stopwatch watch;
  for (number trip = 0; trip < count; ++trip) {
    (co_await ask.send(value)).value();
    value = (co_await replied.recv()).value();
  }
  watch.finish(value);
}

task<> send_every_fourth(sender out, number first, number count) {
  for (number value = first; value < count; value += 4) (co_await out.send(value)).value();
}

task<number> add_up(receiver in) {
  number sum = 0;
  while (true) {
    const auto value = co_await in.recv();
    if (!value) co_return sum;
    sum += *value;
  }
}

task<> many_to_many(number count) {
  auto [out, in] = forkline::make_channel<number>(1024);
  std::vector<future<number>> sums;
  const stopwatch watch;
  for (number first = 0; first < 4; ++first) {
    forkline::spawn(send_every_fourth(out, first, count));
    sums.push_back(forkline::spawn(add_up(in)));
  }
  out = sender();
  number total = 0;
  for (auto& each : sums) total += co_await each;
  watch.finish(total);
}

task<> count_up(forkline::mutex& lock, number& counter, number count) {
  for (number turn = 0; turn < count; ++turn) {
    const auto guard = co_await lock.scoped_lock();
    ++counter;
  }
}

task<> contend(number count) {
  forkline::mutex lock;
  number counter = 0;
  auto held = co_await lock.scoped_lock();
  std::vector<future<>> contenders(8);
  for (auto& each : contenders) each = forkline::spawn(count_up(lock, counter, count / 8));
  co_await forkline::sleep_for(settle);
  const stopwatch watch;
  held.unlock();
  for (auto& each : contenders) co_await each;
  watch.finish(counter);
}

enum class waiting { plain_sleep, propagated_sleep, propagated_event };

/// Tasks that wait until they are cancelled or `bell` is set, and how many of their frames are
/// alive.
class dormitory {
public:
  dormitory(number tasks, waiting how) : live_(tasks), how_(how) {}

  task<> fill(forkline::scope& sleepers, number depth) {
    for (number index = 0; index < live_.size(); ++index) sleepers.spawn(descend(index, depth));
    while (frames() < depth * live_.size()) co_await forkline::sleep_for(settle);
  }

  [[nodiscard]] number frames() const {
    return std::accumulate(live_.begin(), live_.end(), number{0});
  }

  forkline::event bell;

private:
  class frame {
  public:
    explicit frame(std::atomic<number>& live) : live_(live) { add(1); }
    ~frame() { add(-1); }

  private:
    // Each counter is written by only one task.
    void add(int change) {
      live_.store(live_.load(std::memory_order_relaxed) + change, std::memory_order_relaxed);
    }
    std::atomic<number>& live_;
  };

  task<> descend(number index, number depth) {
    if (how_ == waiting::plain_sleep) return depth > 1 ? nest(index, depth) : sleep(index);
    if (depth > 1) return propagate_nest(index, depth);
    return how_ == waiting::propagated_sleep ? propagate_sleep(index) : propagate_event(index);
  }

  task<> nest(number index, number depth) {
    const frame counted(live_[index]);
    co_await descend(index, depth - 1);
  }

  task<> sleep(number index) {
    const frame counted(live_[index]);
    co_await forkline::sleep_for(far_delay(index));
  }

  task<> propagate_nest(number index, number depth) {
    const frame counted(live_[index]);
    co_await forkline::propagate(descend(index, depth - 1));
  }

  task<> propagate_sleep(number index) {
    const frame counted(live_[index]);
    co_await forkline::propagate(forkline::sleep_for(far_delay(index)));
  }

  task<> propagate_event(number index) {
    const frame counted(live_[index]);
    co_await forkline::propagate(bell.wait());
  }

  std::vector<std::atomic<number>> live_;
  waiting how_;
};

template <waiting How, bool Cancels = true>
task<> end_sleepers(forkline::scope& sleepers, const arguments& given) {
  auto& rooms = sleepers.make<dormitory>(given[0], How);
  co_await rooms.fill(sleepers, 5);
  const stopwatch watch;
  Cancels ? sleepers.cancel() : rooms.bell.set();
  co_await sleepers.wait();
  watch.stop();
  report("answer", (5 * given[0]) - rooms.frames());
}

task<> only_sleep(std::atomic<number>& asleep) {
  co_await forkline::sleep_for(far_delay(asleep++));
}

task<> weigh_sleepers(forkline::scope& sleepers, const arguments& given) {
  auto& asleep = sleepers.make<std::atomic<number>>(0);
  const number before = memory_bytes("VmRSS:");
  for (number index = 0; index < given[0]; ++index) sleepers.spawn(only_sleep(asleep));
  while (asleep < given[0]) co_await forkline::sleep_for(settle);
  report("bytes", memory_bytes("VmRSS:") - before);
  report("answer", sleepers.size());
  sleepers.cancel();
}

// timeout() arms its timer before it starts the work, and cancels it afterwards.
task<> arm_and_cancel(forkline::scope& sleepers, const arguments& given) {
  const number count = given[0];
  co_await sleepers.make<dormitory>(given[1], waiting::plain_sleep).fill(sleepers, 1);
  number armed = 0;
  const stopwatch watch;
  for (number index = 0; index < count; ++index) {
    armed += (co_await forkline::timeout(far_delay(index), identity(1))).value();
  }
  watch.finish(armed);
  sleepers.cancel();
}

void run_in_scope(const arguments& given, task<> (*body)(forkline::scope&, const arguments&)) {
  new_runtime(given).block_on(
      forkline::with_scope([&](forkline::scope& sleepers) { return body(sleepers, given); }));
}

}  // namespace

void run_spawn(const arguments& given) {
  new_runtime(given).block_on(spawn_and_await(given[0], std::max<number>(given[1], 1)));
}
void run_round_trip(const arguments& given) { new_runtime(given).block_on(round_trip(given[0])); }
void run_channel(const arguments& given) { new_runtime(given).block_on(many_to_many(given[0])); }
void run_mutex(const arguments& given) { new_runtime(given).block_on(contend(given[0])); }
void run_cancel(const arguments& given) { run_in_scope(given, end_sleepers<waiting::plain_sleep>); }
void run_cancel_propagate(const arguments& given) {
  run_in_scope(given, end_sleepers<waiting::propagated_sleep>);
}
void run_cancel_waiters(const arguments& given) {
  run_in_scope(given, end_sleepers<waiting::propagated_event>);
}
void run_finish_waiters(const arguments& given) {
  run_in_scope(given, end_sleepers<waiting::propagated_event, false>);
}
void run_sleepers(const arguments& given) { run_in_scope(given, weigh_sleepers); }
void run_timers(const arguments& given) { run_in_scope(given, arm_and_cancel); }

void run_pool(const arguments& given) {
  // Each round's report replaces the one before, so the earlier rounds are a warm-up.
  for (number round = 0; round < given[1]; ++round) {
    std::vector<number> results(given[0]);
    forkline::thread_pool pool = forkline::thread_pool::fixed(given.threads);
    pool.prestart();
    const stopwatch watch;
    for (number i = 0; i < results.size(); ++i) pool.execute([&results, i] { results[i] = i; });
    pool.shutdown();
    pool.await_termination(std::chrono::minutes(1));
    watch.stop();
    report("answer", std::accumulate(results.begin(), results.end(), number{0}));
  }
}

}  // namespace bench
