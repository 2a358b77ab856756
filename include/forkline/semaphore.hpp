// A limit on how many tasks do something at once.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <utility>

namespace forkline {

/// A fixed number of permits. Fair: a small request waits behind a large one that came first. It
/// belongs to no thread or runtime, and whatever does not wait may be called from any thread.
class semaphore {
public:
  /// Holds permits until it is destroyed, assigned to or released. It borrows the semaphore.
  class [[nodiscard]] permit {
  public:
    /// Holds nothing.
    permit() = default;

    /// Does nothing if it holds nothing.
    void release() noexcept { held_.release(); }
    [[nodiscard]] std::size_t count() const noexcept { return held_.count(); }

  private:
    friend detail::permit_wait<permit>;
    explicit permit(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_permits held_;
  };

  static constexpr std::size_t max_permits = detail::max_permits;

  /// More than `max_permits` is a `usage_error`.
  explicit semaphore(std::size_t permits);
  semaphore(const semaphore&) = delete;
  semaphore& operator=(const semaphore&) = delete;
  /// Aborts if a permit is held.
  ~semaphore();

  /// Yields one permit object for all `count`, and borrows the semaphore. Cancelled, it yields that
  /// or takes nothing, and no longer holds up those behind it. A count of 0 never waits; one above
  /// what the semaphore was made with is a `usage_error`.
  detail::permit_wait<permit> scoped_acquire(std::size_t count = 1) {
    if (count > permits_) refuse(count);
    return {pool_, count, "a semaphore"};
  }

  /// std::errc::resource_unavailable_try_again where scoped_acquire() would wait.
  result<permit> try_acquire(std::size_t count = 1);

  /// The permits that nobody holds. A waiter that needs more than these has first claim on them.
  [[nodiscard]] std::size_t available() const noexcept { return pool_.available(); }

private:
  [[noreturn, gnu::cold]] void refuse(std::size_t count) const;

  detail::semaphore_core pool_;
  std::size_t permits_;
};

template <>
inline constexpr bool detail::must_be_held<semaphore::permit> = true;

}  // namespace forkline
