#include <forkline/detail/service/latency_window.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>

namespace forkline::detail {

void latency_window::add(duration latency) noexcept {
  std::array<std::int64_t, size> samples;
  std::size_t count = 0;
  {
    const spin_guard guard(lock_);
    latest_ns_[added_ % size] = latency.nanoseconds();
    if (++added_ % refresh_period != 0) return;
    samples = latest_ns_;
    count = std::min<std::uint64_t>(added_, size);
  }
  const auto rank =
      static_cast<std::size_t>(std::ceil(static_cast<double>(count) * percentile_ / 100));
  std::nth_element(samples.begin(), samples.begin() + rank - 1, samples.begin() + count);
  // Relaxed: it publishes nothing else. If two threads race here, either estimate will do.
  estimate_ns_.store(samples[rank - 1], std::memory_order_relaxed);
}

std::optional<duration> latency_window::estimate() const noexcept {
  const std::int64_t ns = estimate_ns_.load(std::memory_order_relaxed);
  if (ns == unknown) return std::nullopt;
  return std::chrono::nanoseconds(ns);
}

}  // namespace forkline::detail
