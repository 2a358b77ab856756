// What a worker keeps for compute(): the stacks that are between two functions.
//
// Mapping a stack, touching it and unmapping it costs as much as thousands of forks. A stack goes
// to the cache of the worker on which its function has ended.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "runtime/compute/computation.hpp"
#include "runtime/scheduler/worker.hpp"
#include "runtime/stack/overflow_notice.hpp"

namespace forkline::detail {

/// The static functions act on the calling worker's cache.
class stack_cache final : public worker_cache {
public:
  stack_cache();

  /// Throws std::system_error or std::bad_alloc.
  [[nodiscard]] static std::unique_ptr<computation> take(std::size_t stack_bytes);
  static void keep(std::unique_ptr<computation> idle) noexcept;
  /// See overflow_notice::watch().
  static void watch(const guarded_stack* stack) noexcept;

  void trim() noexcept override;

private:
  /// Makes the cache on first use. Returns null if there is no memory for it.
  [[nodiscard]] static stack_cache* here() noexcept;

  overflow_notice notice_;
  std::vector<std::unique_ptr<computation>> idle_;  // The most recently used is last.
};

}  // namespace forkline::detail
