// How many workers a runtime starts when its options do not say.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

namespace forkline::detail {

/// A larger count is surely a mistake, and each worker costs a thread and an io_uring instance.
inline constexpr std::size_t max_worker_count = 1024;

/// Returns the value of FORKLINE_WORKERS if that is set and not empty, and throws `usage_error` if
/// the value is invalid. Otherwise it returns the number of CPUs that the calling thread's affinity
/// mask and the cgroup quota allow, from 1 to `max_worker_count`. It looks for /proc and the cgroup
/// mounts under the directory `root`.
[[nodiscard]] std::size_t default_worker_count(const std::string& root = {});

/// Returns the smallest CPU quota of this process's cgroup (v1 or v2) and its visible ancestors,
/// rounded up to whole CPUs. It returns nothing if there is no quota, or if none can be read.
[[nodiscard]] std::optional<std::size_t> cgroup_cpu_limit(const std::string& root);

}  // namespace forkline::detail
