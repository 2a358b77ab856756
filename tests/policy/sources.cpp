#include "tests/policy/sources.hpp"

#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>

#include "tests/policy/seeds.hpp"

namespace forkline::policy {

void source::compute() noexcept {
  ++computing_;
  ends_less_starts_ns_ -= machine::now_ns();
  machine::work(slice_ns);
  ends_less_starts_ns_ += machine::now_ns();
  --computing_;
}

std::int64_t source::used_ns() const noexcept {
  return ends_less_starts_ns_ + (computing_ * machine::now_ns());
}

task<> source::play(event& mine, event& other) {
  for (bool is_last = false; !is_last;) {
    co_await mine.wait();
    mine.reset();
    is_last = is_stopped_;
    if (!is_last) compute();
    other.set();
  }
}

task<> source::link(runtime& pool) {
  if (is_stopped_) {
    --live_;
    co_return;
  }
  compute();
  if (what == kind::spawn_chains) {
    static_cast<void>(spawn(link(pool)));
  } else {
    machine::as_external_thread([&] { static_cast<void>(pool.spawn(link(pool))); });
  }
}

task<> source::tree(int depth) {
  if (is_stopped_) co_return;
  if (depth == 0) co_return compute();
  co_await when_all(tree(depth - 1), tree(depth - 1));
}

task<> source::one_task(runtime& pool) {
  constexpr int endless_depth = 40;
  ++live_;
  event first;
  event second;
  first.set();
  switch (what) {
    case kind::spawn_chains:
    case kind::external:
      co_return co_await link(pool);
    case kind::pairs:
      co_await when_all(play(first, second), play(second, first));
      break;
    case kind::fork_join:
      co_await tree(endless_depth);
      break;
    case kind::sleepers:
      // A later deadline would be rounded up to the timer wheel's next tick. The task would not be
      // runnable at the next pick, and no policy could keep a long slice from going first.
      for (; !is_stopped_; compute()) co_await sleep_until(now() - std::chrono::microseconds(2));
      break;
    case kind::yielders:
      for (; !is_stopped_; compute()) co_await yield();
      break;
    case kind::ready_waits:
      for (; !is_stopped_; compute()) co_await first.wait();
      break;
  }
  --live_;
}

double source::can_use(std::int64_t workers) const noexcept {
  return static_cast<double>(what == kind::fork_join ? workers : std::min(tasks, workers));
}

std::string describe(std::span<const source> sources) {
  constexpr std::array names{"pairs",    "sleepers",    "spawn_chains", "external",
                             "yielders", "ready_waits", "fork_join"};
  std::string text;
  for (const source& each : sources) {
    text += (text.empty() ? "" : ", ") + std::to_string(each.tasks) + ' ' +
            names[static_cast<std::size_t>(each.what)] + " of " + show_time(each.slice_ns);
  }
  return text;
}

std::vector<double> measure(std::span<const source> sources, std::int64_t span_ns) {
  std::vector<double> busy;
  const std::int64_t start_ns = machine::now_ns();
  for (const source& each : sources) busy.push_back(static_cast<double>(each.used_ns()));
  machine::sleep_for(span_ns);
  for (std::size_t index = 0; index < sources.size(); ++index) {
    busy[index] = (static_cast<double>(sources[index].used_ns()) - busy[index]) /
                  static_cast<double>(machine::now_ns() - start_ns);
  }
  return busy;
}

void stop_all(std::span<source> sources) {
  for (source& each : sources) each.stop();
  while (!std::ranges::all_of(sources, &source::has_ended)) machine::sleep_for(1 * ms);
}

std::vector<double> fair_shares(std::span<const source> sources, std::span<const double> weights,
                                std::int64_t workers) {
  std::vector<double> shares(sources.size());
  // Each pass caps at least one more source, or leaves nothing to divide.
  for (std::size_t pass = 0; pass < sources.size(); ++pass) {
    auto left = static_cast<double>(workers);
    double hungry_weight = 0;
    for (std::size_t index = 0; index < sources.size(); ++index) {
      left -= shares[index];
      if (shares[index] < sources[index].can_use(workers)) hungry_weight += weights[index];
    }
    if (hungry_weight == 0) break;
    for (std::size_t index = 0; index < sources.size(); ++index) {
      const double more = std::max(left, 0.0) * weights[index] / hungry_weight;
      shares[index] = std::min(shares[index] + more, sources[index].can_use(workers));
    }
  }
  return shares;
}

bool is_too_slow(std::span<const source> sources, std::span<const double> shares,
                 std::int64_t span_ns) {
  constexpr double most_steps = 1'500'000;
  // A worker is asked to poll now and then, however long its slices are.
  constexpr std::int64_t longest_step_ns = 200 * us;
  double steps = 0;
  for (std::size_t index = 0; index < sources.size(); ++index) {
    steps += shares[index] * static_cast<double>(span_ns) /
             static_cast<double>(std::min(sources[index].slice_ns, longest_step_ns));
  }
  return steps > most_steps;
}

}  // namespace forkline::policy
