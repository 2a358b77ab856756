// Deterministic simulation: tasks run on one thread, in virtual time, in an order that a seed
// decides.
#pragma once

#include <forkline/runtime.hpp>

#include <concepts>
#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <stdexcept>
#include <type_traits>
#include <utility>

namespace forkline {

/// Thrown by simulate() when no task could ever run again. The message includes the task dump.
struct deadlock : std::runtime_error {
  using runtime_error::runtime_error;
};

/// A range of `count` seeds: `first`, `first + 1` and so on.
struct seed_range {
  std::uint64_t first = 0;
  std::uint64_t count = 1000;
};

/// A seed whose simulation threw, and the exception.
struct seed_failure {
  std::uint64_t seed = 0;
  std::exception_ptr error;
};

/// A function that takes no arguments, of which each run of a search can have a copy.
template <class F>
concept is_simulation_test = std::copy_constructible<std::decay_t<F>> && is_work<const F&>;

namespace detail {

/// Spawns a simulation's main task, and returns the state of its future.
using main_spawner = std::function<const future_core&(executor*)>;
/// Creates a simulator, has the main task spawned on it, and runs until that task has completed and
/// the others have unwound. It throws what has failed the simulation, unless that is the main task.
using simulation_runner = std::function<void(const main_spawner&)>;
/// Simulates a test once, with this runner, and throws if it fails.
using simulation_body = std::function<void(const simulation_runner&)>;

void run_seed(std::uint64_t seed, const main_spawner& spawn_main);
[[nodiscard]] std::optional<seed_failure> search_seeds(seed_range seeds,
                                                       const simulation_body& body);

template <class Runner, is_awaitable W>
awaited<W> simulate_by(const Runner& runner, W&& work) {
  future<awaited<W>> main;
  runner([&](executor* simulator) -> const future_core& {
    main = detail::spawn_at({simulator}, std::forward<W>(work));
    return *main.state();
  });
  return detail::block_for_value(main);
}

}  // namespace detail

/// Like run(), but runs every task on the calling thread, which must not be a worker. The seed
/// decides which task or branch runs at each await, and the same seed gives the same run. The clock
/// jumps to the next timer when all tasks are waiting. Sockets, files, signals and thread pools are
/// simulated: see <forkline/io/simulated.hpp>. `run_blocking` runs its function on the same thread,
/// at a point that the seed decides.
///
/// If no task could ever run again, it takes a task dump, cancels every task, including shielded
/// ones, and throws `deadlock` with that dump. It is a `usage_error` to use a real descriptor, to
/// start a process, to create a runtime, or to wake a task from another thread.
template <is_awaitable W>
awaited<W> simulate(std::uint64_t seed, W&& work) {
  return detail::simulate_by(
      [seed](const detail::main_spawner& spawn_main) { detail::run_seed(seed, spawn_main); },
      std::forward<W>(work));
}

/// Simulates `fn(args...)`. The function and its arguments are copied, and the copies live until
/// the work completes.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> simulate(std::uint64_t seed, F&& fn, A&&... args) {
  return forkline::simulate(seed, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

/// Simulates a copy of `fn` once with each seed, until one run throws. It then writes that seed and
/// the error to stderr, and returns them. It returns nothing if every run passes. If the
/// environment variable FORKLINE_SEED is set, it tries only that seed or token. It must not be
/// called on a worker. explore() also shrinks the failure, and can use several cores.
template <is_simulation_test F>
[[nodiscard]] std::optional<seed_failure> find_failing_seed(seed_range seeds, const F& fn) {
  return detail::search_seeds(seeds, [&fn](const detail::simulation_runner& runner) {
    static_cast<void>(detail::simulate_by(runner, detail::make_call(fn)));
  });
}

/// Returns the seed of the simulation that the caller runs in, or nothing outside a simulation. Any
/// thread may call this.
[[nodiscard]] std::optional<std::uint64_t> simulation_seed() noexcept;

}  // namespace forkline
