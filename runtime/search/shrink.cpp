#include "runtime/search/shrink.hpp"

#include <algorithm>
#include <set>
#include <tuple>

namespace forkline::detail {
namespace {

using script = std::vector<deviation>;

auto complexity_of(const failing_run& run) noexcept {
  std::uint64_t numbers = 0;
  for (const deviation& each : run.script) numbers += each.index + each.value;
  const std::size_t switches = count_switches(run.script);
  return std::tuple(run.script.size() - switches, switches, run.steps, numbers);
}

script without(script all, std::size_t first, std::size_t count) {
  const auto start = all.begin() + static_cast<std::ptrdiff_t>(first);
  all.erase(start, start + static_cast<std::ptrdiff_t>(std::min(count, all.size() - first)));
  return all;
}

bool starts_stream(const script& all, std::size_t at) noexcept {
  return at == 0 || all[at - 1].stream != all[at].stream;
}

/// Returns how many choices lie between a deviation and the one before it in its stream.
std::uint64_t gap_before(const script& all, std::size_t at) noexcept {
  return starts_stream(all, at) ? all[at].index : all[at].index - all[at - 1].index - 1;
}

/// Moves a deviation to an earlier choice, and with it the rest of its stream.
script moved_back(script all, std::size_t at, std::uint64_t distance) {
  const std::uint32_t stream = all[at].stream;
  for (; at < all.size() && all[at].stream == stream; ++at) all[at].index -= distance;
  return all;
}

class shrinker {
public:
  shrinker(failing_run original, std::size_t most_trials, const script_trial& trial)
      : best_(std::move(original)), trials_left_(most_trials), trial_(trial) {}

  failing_run run() && {
    for (bool has_improved = true; has_improved && trials_left_ != 0;) {
      const auto before = complexity_of(best_);
      remove_streams();
      remove_spans();
      // These cost several trials for each deviation, so they wait until few are left.
      if (complexity_of(best_) == before) move_all_back();
      if (complexity_of(best_) == before) simplify_each();
      if (complexity_of(best_) == before) try_one_switch();
      if (complexity_of(best_) == before) merge_switches();
      has_improved = complexity_of(best_) < before;
    }
    return std::move(best_);
  }

private:
  /// Returns true if the candidate has become the best.
  bool improves(script candidate) {
    if (trials_left_ == 0 || !tried_.insert(fingerprint_of(candidate)).second) return false;
    --trials_left_;
    std::optional<failing_run> run = trial_(std::move(candidate));
    if (!run || complexity_of(*run) >= complexity_of(best_)) return false;
    best_ = *std::move(run);
    return true;
  }

  static std::uint64_t fingerprint_of(const script& all) noexcept {
    std::uint64_t hash = 0;
    for (const auto [stream, index, value] : all) {
      for (const std::uint64_t part : {std::uint64_t{stream}, index, value}) {
        hash = seeded_random(hash + part).draw();
      }
    }
    return hash;
  }

  [[nodiscard]] bool may_look_at(std::size_t at) const noexcept {
    return at < best_.script.size() && trials_left_ != 0;
  }

  void remove_streams() {
    for (std::size_t at = 0; may_look_at(at);) {
      const std::size_t count =
          std::ranges::equal_range(best_.script, best_.script[at].stream, {}, &deviation::stream)
              .size();
      if (!improves(without(best_.script, at, count))) at += count;
    }
  }

  /// Delta debugging: it tries to remove each half, then each quarter, and so on. It goes from the
  /// back, because removing a deviation changes the meaning of those after it, and of no others.
  void remove_spans() {
    for (std::size_t count = best_.script.size(); count != 0; count /= 2) {
      for (std::size_t end = best_.script.size(); end != 0 && trials_left_ != 0;) {
        const std::size_t first = end - std::min(count, end);
        improves(without(best_.script, first, end - first));
        end = std::min(first, best_.script.size());
      }
    }
  }

  /// Faults that depend on each other, such as a partition and a crash, can only move together.
  void move_all_back() {
    std::vector<std::size_t> starts;  // Of the streams that have room to move.
    std::uint64_t room = UINT64_MAX;
    for (std::size_t at = 0; at < best_.script.size(); ++at) {
      if (!starts_stream(best_.script, at) || best_.script[at].index == 0) continue;
      starts.push_back(at);
      room = std::min(room, best_.script[at].index);
    }
    for (std::uint64_t distance = room; starts.size() > 1 && distance != 0; distance /= 2) {
      script candidate = best_.script;
      for (const std::size_t at : starts)
        candidate = moved_back(std::move(candidate), at, distance);
      if (improves(std::move(candidate))) return;
    }
  }

  /// Makes each deviation earlier and milder.
  void simplify_each() {
    for (std::size_t at = 0; may_look_at(at); ++at) {
      for (std::uint64_t distance = gap_before(best_.script, at); distance != 0; distance /= 2) {
        if (improves(moved_back(best_.script, at, distance))) break;
      }
      for (std::uint64_t value = 1; may_look_at(at) && value < best_.script[at].value; value *= 2) {
        script candidate = best_.script;
        candidate[at].value = value;
        if (improves(std::move(candidate))) break;
      }
    }
  }

  /// Many switches may do by chance what one does that comes at the right step.
  void try_one_switch() {
    const std::size_t switches = count_switches(best_.script);
    if (switches < 2) return;
    constexpr std::uint64_t most_tried = 100;
    const std::uint64_t last = std::min(most_tried, best_.script[switches - 1].index);
    script candidate = without(best_.script, 0, switches - 1);
    for (std::uint64_t index = 0; index <= last; ++index) {
      candidate.front() = {schedule_stream, index, 1};
      if (improves(candidate)) return;
    }
  }

  /// Without a switch or two, the place for the next one has usually moved by a few steps.
  void merge_switches() {
    for (std::size_t at = 0; at + 1 < count_switches(best_.script) && trials_left_ != 0; ++at) {
      for (const std::size_t count : {1, 2}) {
        if (at + count < count_switches(best_.script))
          place_switch(without(best_.script, at, count), at);
      }
    }
  }

  /// Tries the switch at `at` at nearby choices, with each of the nearest runnables.
  void place_switch(const script& shorter, std::size_t at) {
    constexpr std::uint64_t reach = 8;
    const std::uint64_t back = std::min(reach, gap_before(shorter, at));
    for (std::uint64_t offset = 0; offset <= back + reach; ++offset) {
      for (const std::uint64_t value : {shorter[at].value, std::uint64_t{1}, std::uint64_t{2}}) {
        script candidate =
            moved_back(shorter, at, back - offset);  // It may wrap, and so go forward.
        candidate[at].value = value;
        if (improves(std::move(candidate))) return;
      }
    }
  }

  failing_run best_;
  std::size_t trials_left_;
  const script_trial& trial_;
  std::set<std::uint64_t> tried_;
};

}  // namespace

failing_run shrink(failing_run original, std::size_t most_trials, const script_trial& trial) {
  return shrinker(std::move(original), most_trials, trial).run();
}

std::size_t count_switches(const std::vector<deviation>& script) noexcept {
  return std::ranges::equal_range(script, schedule_stream, {}, &deviation::stream).size();
}

}  // namespace forkline::detail
