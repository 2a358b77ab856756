// Searching many simulations for a failure, shrinking it, and replaying it.
#pragma once

#include <forkline/result.hpp>
#include <forkline/simulate.hpp>

#include <cstddef>
#include <cstdint>
#include <exception>
#include <optional>
#include <string>
#include <string_view>

namespace forkline {

struct explore_options {
  seed_range seeds = {};
  /// How many simulations run at once, each on a thread of its own. 0 means one for each processor.
  /// With more than 1, the simulations must share no state that they change.
  std::size_t threads = 1;
  /// The most simulations to spend on shrinking a failure.
  std::size_t shrink_runs = 2000;
  /// Whether to write the story of a failure to stderr.
  bool prints = true;
};

/// A failure that explore() has found and shrunk.
struct shrunk_failure {
  std::uint64_t seed = 0;
  /// What the shrunk run threw.
  std::exception_ptr error;
  /// Give it to replay(), or put it in FORKLINE_SEED, to repeat the shrunk run.
  std::string token;
  /// What led to the failure, in fewer than 30 lines.
  std::string story;
  /// The events of the shrunk run, one on each line. If it has I/O, its tasks' steps are left out.
  std::string full_story;
  /// How many faults and forced task switches the shrunk run has.
  std::size_t faults = 0;
  std::size_t switches = 0;
};

/// Where two runs of one seed first differ.
struct divergence {
  /// Steps count from 1. A step is the start or resumption of a task, or an event of its story.
  std::size_t step = 0;
  /// What each run did at that step.
  std::string first;
  std::string second;

  /// Returns all three as a sentence, for a test's message.
  [[nodiscard]] std::string message() const;
};

namespace detail {

[[nodiscard]] std::optional<shrunk_failure> explore_seeds(const explore_options& options,
                                                          const simulation_body& body);
[[nodiscard]] std::optional<divergence> compare_runs(std::uint64_t seed,
                                                     const simulation_body& body);
void replay_token(std::string_view token, const main_spawner& spawn_main);

/// The body borrows `fn`, and throws if that yields a failed `result`.
template <is_simulation_test F>
simulation_body body_of(const F& fn) {
  return [&fn](const simulation_runner& runner) {
    if constexpr (is_result_v<outcome<const F&>>) {
      static_cast<void>(detail::simulate_by(runner, detail::make_call(fn)).value());
    } else {
      static_cast<void>(detail::simulate_by(runner, detail::make_call(fn)));
    }
  };
}

}  // namespace detail

/// Simulates a copy of `fn` with each seed, and returns nothing if every run passes. A run fails if
/// it throws, or yields a failed `result`. It then takes the lowest seed that fails, and runs it
/// again and again with fewer faults and task switches, for as long as it still fails with the same
/// type of exception and, digits aside, the same first line of message.
///
/// If the environment variable FORKLINE_SEED holds a seed, only that one is tried. If it holds a
/// token, that run is repeated once, and its full story is printed. It must not be called on a
/// worker.
template <is_simulation_test F>
[[nodiscard]] std::optional<shrunk_failure> explore(const explore_options& options, const F& fn) {
  return detail::explore_seeds(options, detail::body_of(fn));
}

/// Like simulate(), but repeats the run that a `shrunk_failure::token` stands for. A token holds
/// only for the same program and the same version of forkline. A malformed one is a `usage_error`.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> replay(std::string_view token, F&& fn, A&&... args) {
  return detail::simulate_by(
      [token](const detail::main_spawner& spawn_main) { detail::replay_token(token, spawn_main); },
      detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

/// Simulates a copy of `fn` twice with one seed, and returns the first step at which the runs
/// differ, or nothing if they are the same. An exception counts as a run's last step, and is not
/// thrown. It must not be called on a worker.
template <is_simulation_test F>
[[nodiscard]] std::optional<divergence> find_nondeterminism(std::uint64_t seed, const F& fn) {
  return detail::compare_runs(seed, detail::body_of(fn));
}

}  // namespace forkline
