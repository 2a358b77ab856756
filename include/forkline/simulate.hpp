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

namespace detail {

/// Creates a simulator, calls `spawn_main` to spawn the main task on it, and runs until that task
/// has completed and the others have unwound. Throws `deadlock` or `usage_error`.
void run_simulation(std::uint64_t seed,
                    const std::function<const future_core&(executor*)>& spawn_main);

[[nodiscard]] std::optional<seed_failure> search_seeds(
    seed_range seeds, const std::function<void(std::uint64_t)>& run_one);

}  // namespace detail

/// Like run(), but runs every task on the calling thread, which must not be a worker. The seed
/// decides which task or branch runs at each await, and the same seed gives the same run. The clock
/// jumps to the next timer when all tasks are waiting. `run_blocking` runs its function on the same
/// thread, at a point that the seed decides.
///
/// If no task could ever run again, it takes a task dump, cancels every task, including shielded
/// ones, and throws `deadlock` with that dump. It is a `usage_error` to do real I/O, to create a
/// runtime or a thread pool, or to wake a task from another thread.
template <is_awaitable W>
awaited<W> simulate(std::uint64_t seed, W&& work) {
  detail::refuse_on_worker("simulate");
  future<awaited<W>> main;
  detail::run_simulation(seed, [&](detail::executor* simulator) -> const detail::future_core& {
    main = detail::spawn_at({simulator}, std::forward<W>(work));
    return *main.state();
  });
  return detail::block_for_value(main);
}

/// Simulates `fn(args...)`. The function and its arguments are copied, and the copies live until
/// the work completes.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> simulate(std::uint64_t seed, F&& fn, A&&... args) {
  return forkline::simulate(seed, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

/// Simulates a copy of `fn` with each seed, until one run throws. It then writes that seed and the
/// error to stderr, and returns them. It returns nothing if every run passes. If the environment
/// variable FORKLINE_SEED is set, it tries only that seed. It must not be called on a worker.
template <class F>
  requires std::copy_constructible<std::decay_t<F>> && is_work<const F&>
[[nodiscard]] std::optional<seed_failure> find_failing_seed(seed_range seeds, const F& fn) {
  return detail::search_seeds(
      seeds, [&fn](std::uint64_t seed) { static_cast<void>(forkline::simulate(seed, fn)); });
}

/// Returns the seed of the simulation that the caller runs in, or nothing outside a simulation. Use
/// it to seed your own random numbers. Any thread may call this.
[[nodiscard]] std::optional<std::uint64_t> simulation_seed() noexcept;

}  // namespace forkline
