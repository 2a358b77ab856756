// A percentile of the latest latencies.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/duration.hpp>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace forkline::detail {

/// Any thread may use it.
class latency_window {
public:
  /// Enough that five samples lie beyond the 99th percentile.
  static constexpr std::size_t size = 500;
  /// The percentile is computed once for this many samples, which hides the cost of that. They are
  /// also the fewest that have a 95th percentile.
  static constexpr std::size_t refresh_period = 20;

  /// `percentile` is over 0, and at most 100.
  explicit latency_window(double percentile) noexcept : percentile_(percentile) {}

  void add(duration latency) noexcept;
  /// Returns nothing until there are `refresh_period` samples.
  [[nodiscard]] std::optional<duration> estimate() const noexcept;

private:
  static constexpr std::int64_t unknown = -1;

  const double percentile_;
  std::atomic<std::int64_t> estimate_ns_{unknown};

  // Guarded by lock_.
  spin_lock lock_;
  std::uint64_t added_ = 0;
  std::array<std::int64_t, size> latest_ns_ = {};
};

}  // namespace forkline::detail
