// Catches a second reader or writer, where a stream allows one at a time.
#pragma once

#include <forkline/errors.hpp>

#include <atomic>

namespace forkline::detail {

/// Moving gives a free one.
class exclusive_use {
public:
  exclusive_use() = default;
  exclusive_use(exclusive_use&&) noexcept {}
  exclusive_use& operator=(exclusive_use&&) noexcept { return *this; }

  class [[nodiscard]] guard {
  public:
    /// Throws `usage_error(message)` during another's turn.
    guard(exclusive_use& flag, const char* message) : flag_(flag) {
      // Acquire: pairs with the release that ended the last turn.
      if (flag.taken_.exchange(true, std::memory_order_acquire)) throw_usage_error(message);
    }
    guard(const guard&) = delete;
    guard& operator=(const guard&) = delete;
    ~guard() { flag_.taken_.store(false, std::memory_order_release); }

  private:
    exclusive_use& flag_;
  };

private:
  std::atomic<bool> taken_{false};
};

}  // namespace forkline::detail
