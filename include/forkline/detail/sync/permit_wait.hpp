// Holding permits and waiting for them: what mutex, shared_mutex and semaphore share.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/detail/sync/semaphore_core.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <system_error>
#include <utility>

namespace forkline::detail {

/// The inside of a guard. With a count of 0 it is empty, and never touches its pool.
class held_permits {
public:
  held_permits() = default;
  held_permits(semaphore_core& pool, std::size_t count) noexcept : pool_(&pool), count_(count) {}
  held_permits(held_permits&& other) noexcept
      : pool_(other.pool_), count_(std::exchange(other.count_, 0)) {}
  held_permits& operator=(held_permits&& other) noexcept {
    held_permits taken(std::move(other));
    std::swap(pool_, taken.pool_);
    std::swap(count_, taken.count_);
    return *this;
  }
  ~held_permits() { release(); }

  void release() noexcept {
    if (count_ != 0) pool_->give(std::exchange(count_, 0));
  }

  [[nodiscard]] std::size_t count() const noexcept { return count_; }
  [[nodiscard]] semaphore_core* pool() const noexcept { return pool_; }

private:
  semaphore_core* pool_ = nullptr;
  std::size_t count_ = 0;
};

/// Guard is made from a held_permits.
template <class Guard>
class [[nodiscard]] permit_wait final
    : public queued_wait<permit_wait<Guard>, Guard, semaphore_core::request> {
public:
  permit_wait(semaphore_core& pool, std::size_t count, const char* what) noexcept
      : permit_wait::queued_wait(count), pool_(&pool), what_(what) {}

  /// The form that does not wait.
  static result<Guard> try_now(semaphore_core& pool, std::size_t count) noexcept {
    if (count != 0 && !pool.try_take(count)) return std::errc::resource_unavailable_try_again;
    return Guard(held_permits(pool, count));
  }

private:
  friend primitive_wait<permit_wait, Guard>;

  bool attempt() noexcept { return this->wanted == 0 || pool_->try_take(this->wanted); }
  bool arm() noexcept override { return !pool_->take_or_queue(*this); }
  after_cancel on_cancel() noexcept override {
    return this->wake_if(semaphore_core::withdraw(pool_, *this));
  }
  const char* waits_for() const noexcept override { return what_; }
  Guard finish() noexcept { return Guard(held_permits(*pool_, this->wanted)); }

  semaphore_core* pool_;
  const char* what_;
};

}  // namespace forkline::detail
