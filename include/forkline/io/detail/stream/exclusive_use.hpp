// Detects a second reader or writer on a stream that allows only one at a time.
#pragma once

#include <forkline/errors.hpp>

#include <atomic>

namespace forkline::detail {

/// A flag that says whether something is in use. Moving does not transfer the flag: a newly
/// constructed one is always clear.
class exclusive_use {
public:
  exclusive_use() = default;
  exclusive_use(exclusive_use&&) noexcept {}
  exclusive_use& operator=(exclusive_use&&) noexcept { return *this; }

  class [[nodiscard]] guard {
  public:
    /// Sets the flag until it is destroyed. Throws `usage_error(message)` if it is set already.
    guard(exclusive_use& flag, const char* message) : flag_(flag) {
      // Acquire: pairs with the release in the previous guard's destructor.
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
