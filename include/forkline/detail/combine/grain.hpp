// The grain size of a parallel loop: the length of the longest piece that runs without being
// halved.
//
// It starts at one index and adapts. It doubles when a piece finishes without interruption, and
// shrinks when a preemption request finds a piece still running. So cheap iterations run in long
// loops, and slow or blocking ones can be stolen one at a time.
#pragma once

#include <forkline/detail/await/worker_core.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <optional>

namespace forkline::detail {

/// The workers of one loop share it. It is only a hint, so its accesses are relaxed and an update
/// may be lost.
class grain {
public:
  /// The most iterations between two checks for a preemption request. Iterations can turn slow at
  /// any index, so this is how many may run after a timeout is due. Eight still fill a vector.
  static constexpr std::size_t block = 8;

  explicit grain(std::size_t indices) noexcept
      : cap_(std::max<std::size_t>(
            1, indices / (pieces_per_worker * this_worker().owner->worker_count()))) {}

  [[nodiscard]] std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }

  /// Returns the time if a piece of this length has reached the cap, and may outgrow it. The pieces
  /// of a loop that is too short for whole blocks never do, because each iteration may matter.
  [[nodiscard]] std::optional<time_point> start_piece(std::size_t length) const noexcept {
    if (cap_ < block || 2 * length <= cap_) return std::nullopt;
    return this_worker().owner->now();
  }

  /// Adjusts the size after a piece has run `length` iterations.
  void end_piece(std::size_t length, std::optional<time_point> began,
                 bool was_interrupted) noexcept {
    const std::size_t before = size();
    std::size_t after = std::max(before, std::min(cap_, 2 * length));
    if (was_interrupted) {
      after = std::max<std::size_t>(1, length / 2);
    } else if (began) {
      const bool was_too_short = this_worker().owner->now() - *began < shortest_piece;
      after = was_too_short ? std::max(after, std::min(most_caps * cap_, 2 * length)) : cap_;
    }
    if (after != before) size_.store(after, std::memory_order_relaxed);
  }

private:
  /// The size is capped so that each worker gets this many pieces, which evens out uneven work.
  static constexpr std::size_t pieces_per_worker = 16;
  /// A piece that is shorter than this is not worth stealing, and may grow to this many times the
  /// cap. Each worker then still gets several, in case the iterations turn slow.
  static constexpr std::chrono::microseconds shortest_piece{2};
  static constexpr std::size_t most_caps = 4;

  std::size_t cap_;
  std::atomic<std::size_t> size_{1};
};

}  // namespace forkline::detail
