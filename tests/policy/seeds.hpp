// Runs a test once for each of several seeds, and says which one failed.
#pragma once

#include <forkline/runtime.hpp>

#include <cstdint>
#include <functional>
#include <string>

#include "tests/policy/machine/dice.hpp"
#include "tests/policy/machine/machine.hpp"

namespace forkline::policy {

using machine::dice;
using machine::ms;
using machine::us;

/// Calls `test` with dice for each seed from 1 to `seeds` times FORKLINE_POLICY_EFFORT, or only for
/// FORKLINE_POLICY_SEED if that is set.
void for_each_seed(std::uint64_t seeds, const std::function<void(dice&)>& test);

/// Runs `scenario` on an external thread of a new machine, which has a runtime. A failed check or
/// an abort prints `mix`, until the next call.
void run_on_machine(dice& random, std::int64_t workers, const std::string& mix,
                    const std::function<void(runtime&)>& scenario);

/// A check of the running test case. It prints the seed, the mix and `finding` if it fails, or if
/// FORKLINE_POLICY_SEED or FORKLINE_POLICY_VERBOSE is set. Do not call it on the machine, which
/// swaps doctest's thread-local variables too.
void expect(bool holds, const std::string& finding);

/// The range of the mixes.
[[nodiscard]] inline std::int64_t random_slice_ns(dice& random) noexcept {
  return random.log_uniform(1 * us, 10 * ms);
}
[[nodiscard]] inline std::int64_t random_workers(dice& random, std::int64_t least = 1) noexcept {
  return random.one_in(8) ? 64 : random.log_uniform(least, 64);
}

[[nodiscard]] std::string show(double number);
[[nodiscard]] std::string show_time(std::int64_t ns);

}  // namespace forkline::policy
