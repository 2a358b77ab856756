// The guard and the wait that mutex, shared_mutex and semaphore have in common.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/detail/sync/semaphore_core.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <system_error>
#include <utility>

namespace forkline::detail {

/// Owns permits of a semaphore and releases them when it is destroyed. Every lock guard contains
/// one. With a count of 0 it is empty, and never touches the semaphore.
class held_permits {
public:
  held_permits() = default;
  held_permits(semaphore_core& semaphore, std::size_t count) noexcept
      : semaphore_(&semaphore), count_(count) {}
  held_permits(held_permits&& other) noexcept
      : semaphore_(other.semaphore_), count_(std::exchange(other.count_, 0)) {}
  held_permits& operator=(held_permits&& other) noexcept {
    held_permits taken(std::move(other));
    std::swap(semaphore_, taken.semaphore_);
    std::swap(count_, taken.count_);
    return *this;
  }
  ~held_permits() { release(); }

  void release() noexcept {
    if (count_ != 0) semaphore_->release(std::exchange(count_, 0));
  }

  [[nodiscard]] std::size_t count() const noexcept { return count_; }
  [[nodiscard]] semaphore_core* semaphore() const noexcept { return semaphore_; }

private:
  semaphore_core* semaphore_ = nullptr;
  std::size_t count_ = 0;
};

/// Waits for permits, and yields a Guard that is constructed from a held_permits.
template <class Guard>
class [[nodiscard]] permit_wait final
    : public queued_wait<permit_wait<Guard>, Guard, semaphore_core::request> {
public:
  static constexpr bool is_selectable = true;

  permit_wait(semaphore_core& semaphore, std::size_t count, const char* what) noexcept
      : permit_wait::queued_wait(count), semaphore_(&semaphore), what_(what) {}

  /// Implements try_lock() and try_acquire().
  static result<Guard> try_without_waiting(semaphore_core& semaphore, std::size_t count) noexcept {
    if (count != 0 && !semaphore.try_acquire(count))
      return std::errc::resource_unavailable_try_again;
    return Guard(held_permits(semaphore, count));
  }

private:
  friend primitive_wait<permit_wait, Guard>;
  friend queued_wait<permit_wait, Guard, semaphore_core::request>;

  bool attempt() noexcept { return this->wanted == 0 || semaphore_->try_acquire(this->wanted); }
  bool arm() noexcept override { return !semaphore_->acquire_or_queue(*this); }
  after_cancel on_cancel() noexcept override {
    return this->wake_if(semaphore_core::withdraw(semaphore_, *this));
  }
  const char* waits_for() const noexcept override { return what_; }
  const semaphore_core* wanted_lock() const noexcept override {
    constexpr bool is_lock = requires(Guard& guard) { guard.owns_lock(); };
    return is_lock ? semaphore_ : nullptr;
  }
  Guard finish() noexcept { return Guard(held_permits(*semaphore_, this->wanted)); }

  semaphore_core* semaphore_;
  const char* what_;
};

}  // namespace forkline::detail
