// Kinds of work that are always runnable, and the processor time that each receives.
#pragma once

#include <forkline/event.hpp>
#include <forkline/runtime.hpp>
#include <forkline/task.hpp>

#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace forkline::policy {

enum class kind {
  pairs,         // Two tasks hand a token back and forth. They count as one runnable task.
  sleepers,      // A task loops on a sleep whose timer is due at once.
  spawn_chains,  // A task spawns its successor.
  external,      // An external thread spawns a task's successor.
  yielders,      // A task loops on yield().
  ready_waits,   // A task loops on a wait that is always ready.
  fork_join,     // A task computes a tree that is large enough for any number of workers.
};

class source {
public:
  /// Each of the tasks computes for `length_ns` between two awaits.
  source(kind of, std::int64_t count, std::int64_t length_ns) noexcept
      : what(of), tasks(count), slice_ns(length_ns) {}

  /// One of the source's tasks. Spawn `tasks` of them.
  [[nodiscard]] task<> one_task(runtime& pool);
  /// Makes the tasks end.
  void stop() noexcept { is_stopped_ = true; }
  [[nodiscard]] bool has_ended() const noexcept { return live_ == 0; }

  /// The processor time that the tasks have had, including that of the slices that are running.
  [[nodiscard]] std::int64_t used_ns() const noexcept;
  /// The most workers that the tasks can keep busy, out of `workers`.
  [[nodiscard]] double can_use(std::int64_t workers) const noexcept;

  kind what;
  std::int64_t tasks;
  std::int64_t slice_ns;

private:
  void compute() noexcept;
  task<> play(event& mine, event& other);
  task<> link(runtime& pool);
  task<> tree(int depth);

  bool is_stopped_ = false;
  std::int64_t live_ = 0;
  std::int64_t computing_ = 0;
  std::int64_t ends_less_starts_ns_ = 0;
};

[[nodiscard]] std::string describe(std::span<const source> sources);

/// Sleeps for `span_ns`, and returns how many workers each source kept busy meanwhile.
[[nodiscard]] std::vector<double> measure(std::span<const source> sources, std::int64_t span_ns);

/// Stops the sources, and sleeps until their tasks have ended.
void stop_all(std::span<source> sources);

/// Divides `workers` among the sources in proportion to `weights`. What one cannot use goes to the
/// others, in the same proportion.
[[nodiscard]] std::vector<double> fair_shares(std::span<const source> sources,
                                              std::span<const double> weights,
                                              std::int64_t workers);

/// Whether so many slices would run in `span_ns` that simulating them takes over about a second.
[[nodiscard]] bool is_too_slow(std::span<const source> sources, std::span<const double> shares,
                               std::int64_t span_ns);

}  // namespace forkline::policy
