// Catches a second reader or writer, where a stream allows one at a time.
#pragma once

#include <forkline/errors.hpp>

#include <atomic>

namespace forkline::detail {

/// Moving gives a free one.
class sole_user {
public:
  sole_user() = default;
  sole_user(sole_user&&) noexcept {}
  sole_user& operator=(sole_user&&) noexcept { return *this; }

  class [[nodiscard]] turn {
  public:
    /// Throws `usage_error(complaint)` during another's turn.
    turn(sole_user& place, const char* complaint) : place_(place) {
      // Acquire: pairs with the release that ended the last turn.
      if (place.taken_.exchange(true, std::memory_order_acquire)) throw_usage_error(complaint);
    }
    turn(const turn&) = delete;
    turn& operator=(const turn&) = delete;
    ~turn() { place_.taken_.store(false, std::memory_order_release); }

  private:
    sole_user& place_;
  };

private:
  std::atomic<bool> taken_{false};
};

}  // namespace forkline::detail
