// A limit on how many tasks do something at once.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <cstddef>
#include <utility>

namespace forkline {

/// A number of permits that tasks acquire and release. It is fair: requests are granted in
/// order of arrival, so a small request waits behind a large one that came first.
///
/// It is not tied to a thread or a runtime. Any thread may call the members that do not wait.
class semaphore {
public:
  /// Holds some of a semaphore's permits until it is destroyed, assigned to or released. The
  /// semaphore must outlive it.
  class [[nodiscard]] permit {
  public:
    /// Creates an object that holds no permits.
    permit() = default;

    /// Returns the permits to the semaphore. It does nothing if none are held.
    void release() noexcept { held_.release(); }
    [[nodiscard]] std::size_t count() const noexcept { return held_.count(); }

  private:
    friend detail::permit_wait<permit>;
    explicit permit(detail::held_permits held) noexcept : held_(std::move(held)) {}

    detail::held_permits held_;
  };

  static constexpr std::size_t max_permits = detail::max_permits;

  /// Throws `usage_error` if `permits` is more than `max_permits`.
  explicit semaphore(std::size_t permits);
  semaphore(const semaphore&) = delete;
  semaphore& operator=(const semaphore&) = delete;
  /// Aborts the process if a permit is still held.
  ~semaphore();

  /// Waits for `count` permits and yields one `permit` object that holds them all. A count of 0
  /// never waits. Throws `usage_error` if `count` is more than the semaphore has in all, held
  /// or not.
  ///
  /// The wait borrows the semaphore. If it is cancelled, it either yields the permits anyway or
  /// takes none, and it stops holding up the requests behind it.
  detail::permit_wait<permit> scoped_acquire(std::size_t count = 1) {
    if (count > permits_.load(std::memory_order_relaxed)) throw_too_many(count);
    return {core_, count, "a semaphore"};
  }

  /// Like scoped_acquire(), but returns std::errc::resource_unavailable_try_again instead of
  /// waiting.
  result<permit> try_acquire(std::size_t count = 1);

  /// Gives the semaphore `count` more permits for good, which go to the waiting tasks first. Throws
  /// `usage_error`, and adds none, if it would then have more than `max_permits` in all.
  void add_permits(std::size_t count) {
    // Relaxed: the total guards no data, and release() publishes it with the permits.
    std::size_t total = permits_.load(std::memory_order_relaxed);
    do {
      if (count > max_permits - total) {
        detail::throw_usage_error(
            "semaphore: add_permits() would make more permits than it can count: keep the total at "
            "most semaphore::max_permits");
      }
    } while (!permits_.compare_exchange_weak(total, total + count, std::memory_order_relaxed));
    core_.release(count);
  }

  /// Returns the number of permits that nobody holds. A new request may still have to wait, because
  /// a waiting task that needs more than this number has first claim on them.
  [[nodiscard]] std::size_t available() const noexcept { return core_.available(); }

private:
  [[noreturn, gnu::cold]] void throw_too_many(std::size_t count) const;

  detail::semaphore_core core_;
  std::atomic<std::size_t> permits_;  // How many there are, held or not.
};

template <>
inline constexpr bool detail::must_be_held<semaphore::permit> = true;

}  // namespace forkline
