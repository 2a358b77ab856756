// Which CPUs share a physical core or a cache, for placing workers and for choosing victims.
#pragma once

#include "runtime/base/cpu_mask.hpp"

#include <string>
#include <vector>

namespace forkline::detail {

class topology {
public:
  /// Reads /sys/devices/system/cpu under the directory `root`. A CPU about which that says nothing
  /// counts as a core of its own, with an unknown cache.
  explicit topology(const std::string& root = {});

  /// Returns a number that is equal for CPUs that share their last-level cache, or 0 if unknown.
  [[nodiscard]] unsigned cache_of(unsigned cpu) const noexcept {
    return cpu < cpus_.size() ? cpus_[cpu].cache : 0;
  }

  /// Returns the CPUs of `allowed`: one of each physical core, then a second of each, and so on.
  /// Within each of those rounds, cores that share their last-level cache are next to each other.
  [[nodiscard]] std::vector<unsigned> in_worker_order(const cpu_mask& allowed) const;

private:
  /// Each is 1 more than the lowest CPU that shares the core or the cache, or 0 if unknown.
  struct location {
    unsigned core = 0;
    unsigned cache = 0;
  };

  std::vector<location> cpus_;
};

// Any thread may call the functions below.

/// Returns topology::cache_of() for the CPU that the caller is running on, or 0 before
/// cpus_for_workers() has been called. It reads no file and takes no lock.
[[nodiscard]] unsigned cache_of_calling_thread() noexcept;

/// Returns the CPUs in the calling thread's affinity mask, in the order in which to give them to
/// workers. The result is empty if the mask cannot be read. The first call reads this
/// machine's topology. It throws only `std::bad_alloc`.
[[nodiscard]] std::vector<unsigned> cpus_for_workers();

/// Lets the calling thread run only on `cpu`. Returns 0 or an errno.
[[nodiscard]] int pin_calling_thread(unsigned cpu) noexcept;

}  // namespace forkline::detail
