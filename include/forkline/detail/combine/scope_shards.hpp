// A supervisor that is split into several scopes, for children that start and end on many workers
// at once. The children of one scope contend for its locks, but different shards share nothing.
//
// Each shard is nested in the one before it, and the body runs in the last. So cancelling the first
// shard's group, as a failure of the body does, cancels the children of them all.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/scope.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <vector>

namespace forkline::detail {

class scope_shards {
public:
  /// `count` must be at least 1.
  explicit scope_shards(std::size_t count) : shards_(count) {}

  /// Does what with_supervisor() does, for the children of every shard. Call it once. The other
  /// members may be called only while the body runs.
  task<> run(task<> body);

  [[nodiscard]] scope& operator[](std::size_t index) noexcept { return shards_[index].children; }
  /// Calls scope::cancel() on every shard.
  void cancel() noexcept;

private:
  struct alignas(cache_line_size) shard {
    shard() noexcept {}
    ~shard() {}

    union {
      scope children;  // It exists only during run().
    };
  };
  class opened;

  std::vector<shard> shards_;
};

}  // namespace forkline::detail
