// Running tasks on one thread, in virtual time and in an order drawn from a seed.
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

/// Nothing in a simulation could ever run again. The message holds the task dump.
struct deadlock : std::runtime_error {
  using runtime_error::runtime_error;
};

/// The seeds `first`, `first + 1` and so on.
struct seed_range {
  std::uint64_t first = 0;
  std::uint64_t count = 1000;
};

struct seed_failure {
  std::uint64_t seed = 0;
  std::exception_ptr error;
};

namespace detail {

void run_simulation(std::uint64_t seed,
                    const std::function<const future_core&(executor*)>& spawn_main);

[[nodiscard]] std::optional<seed_failure> search_seeds(
    seed_range seeds, const std::function<void(std::uint64_t)>& run_one);

}  // namespace detail

/// As run(), but on the calling thread, which must not be a worker. The seed decides which task or
/// branch runs at each await, and the clock moves only when all of them wait. The same seed gives
/// the same run. `run_blocking` runs inline, at a seeded point.
///
/// When nothing can ever run again it takes the task dump, unwinds every task, shielded ones too,
/// and throws `deadlock` with that dump. Real I/O, a runtime, a thread pool and a wake-up from
/// another thread are each a `usage_error`.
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

/// The same for `fn(args...)`. Both are copied, and kept until the work ends.
template <class F, class... A>
  requires is_work<F, A...>
outcome<F, A...> simulate(std::uint64_t seed, F&& fn, A&&... args) {
  return forkline::simulate(seed, detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
}

/// Simulates a copy of `fn` with each seed until one throws, and then writes that seed and the
/// error to stderr. If FORKLINE_SEED is set, it tries that seed alone. Not on a worker.
template <class F>
  requires std::copy_constructible<std::decay_t<F>> && is_work<const F&>
[[nodiscard]] std::optional<seed_failure> find_failing_seed(seed_range seeds, const F& fn) {
  return detail::search_seeds(
      seeds, [&fn](std::uint64_t seed) { static_cast<void>(forkline::simulate(seed, fn)); });
}

/// The seed of the simulation that this code runs in, for random numbers of its own. Any thread.
[[nodiscard]] std::optional<std::uint64_t> simulation_seed() noexcept;

}  // namespace forkline
