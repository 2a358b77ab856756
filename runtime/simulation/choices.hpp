// The choices of a simulation: which task runs next, and which faults happen.
//
// Each choice is a number, and 0 always stands for the plainest answer: no fault, and no switch of
// tasks. So a run is described by its seed and its deviations, which are the choices that were not
// 0. A replay takes its choices from such a list, and shrinking tries shorter lists.
//
// Choices are counted in separate streams, such as one for each link. Removing a deviation from one
// stream then leaves those of the others where they were. With a single stream, it would shift them
// all to other decisions.
#pragma once

#include "runtime/simulation/seeded_random.hpp"

#include <algorithm>
#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

namespace forkline::detail {

struct deviation {
  friend std::strong_ordering operator<=>(const deviation&, const deviation&) = default;

  std::uint32_t stream;
  std::uint64_t index;  // How many choices the stream had made before.
  std::uint64_t value;
};

/// The stream that decides which task runs. The deviations of all others are faults.
inline constexpr std::uint32_t schedule_stream = 0;

/// All that decides a run.
struct run_plan {
  std::uint64_t seed = 0;
  /// If this is set, it holds the only deviations, in ascending order. Otherwise the seed decides.
  std::optional<std::vector<deviation>> script = {};
};

class choice_stream {
public:
  choice_stream(std::uint32_t key, const run_plan& plan, std::vector<deviation>* record);

  /// Returns a number that is less than `bound`. Unless there is a script, `propose` draws it.
  template <std::invocable<seeded_random&> F>
  [[nodiscard]] std::uint64_t choose(std::uint64_t bound, F propose) {
    return finish_choice(is_scripted_ ? std::min(scripted_value(), bound - 1) : propose(random_));
  }

  /// Returns 0 for no fault or, with this probability, a number from 1 to `variants`. The lowest
  /// should be the mildest. Draw all that describes a fault in this one number, so that the fault
  /// can be removed as a whole.
  [[nodiscard]] std::uint64_t fault(double probability, std::uint64_t variants = 1) {
    if (probability <= 0 || variants == 0) return 0;
    return choose(variants + 1, [&](seeded_random& random) {
      return random.chance(probability) ? 1 + random.below(variants) : 0;
    });
  }

private:
  [[nodiscard]] std::uint64_t scripted_value() noexcept;
  [[nodiscard]] std::uint64_t finish_choice(std::uint64_t value);

  std::uint32_t key_;
  std::uint64_t made_ = 0;
  seeded_random random_;
  bool is_scripted_;
  std::span<const deviation> script_;  // This stream's deviations that are still to come.
  std::vector<deviation>* record_;
};

class choices {
public:
  /// If `record` is not null, it receives the deviations as they are made.
  choices(run_plan plan, std::vector<deviation>* record)
      : plan_(std::move(plan)), record_(record) {}
  choices(choices&&) = delete;

  [[nodiscard]] std::uint64_t seed() const noexcept { return plan_.seed; }
  [[nodiscard]] choice_stream& schedule() { return stream_with(schedule_stream); }
  /// Returns the stream of faults that has this name, such as "loss a b". It lives as long as
  /// *this.
  [[nodiscard]] choice_stream& stream(std::string_view name);

private:
  [[nodiscard]] choice_stream& stream_with(std::uint32_t key);

  const run_plan plan_;
  std::vector<deviation>* record_;
  std::map<std::uint32_t, choice_stream> streams_;
};

}  // namespace forkline::detail
