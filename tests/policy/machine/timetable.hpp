// The time at which each thread of the machine runs next, in a tournament tree.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "tests/policy/machine/machine.hpp"

namespace machine {

class timetable {
public:
  /// Any time from this one on means never.
  static constexpr std::int64_t horizon_ns = (never / max_threads) - 1;

  timetable() noexcept { keys_.fill(horizon_ns * max_threads); }

  void set(int thread, std::int64_t time_ns) noexcept {
    auto node = static_cast<unsigned>(max_threads + thread);
    std::int64_t least = (std::min(time_ns, horizon_ns) * max_threads) + thread;
    for (; node != 0; node /= 2) {
      keys_[node] = least;
      least = std::min(least, keys_[node ^ 1U]);
    }
  }

  [[nodiscard]] int first_thread() const noexcept {
    return static_cast<int>(keys_[1] % max_threads);
  }
  [[nodiscard]] std::int64_t first_ns() const noexcept { return keys_[1] / max_threads; }

private:
  // A key holds a time and a thread. Node n has the lesser key of the nodes 2n and 2n + 1.
  std::array<std::int64_t, 2 * max_threads> keys_{};
};

}  // namespace machine
