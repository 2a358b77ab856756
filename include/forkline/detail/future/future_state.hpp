// What a future and its producer share: one kind of state under tasks, promises and pools.
//
// The producer writes the ending into the slot, then calls publish(). The lock guards the
// listeners, and `done_` changes only under it, so a listener is either refused or told, exactly
// once.
//
// Only the holder of a reference may add one. So a holder that finds a count of 1 is alone for
// good, and needs no atomic update.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <cstdint>
#include <exception>
#include <new>
#include <system_error>
#include <utility>

namespace forkline::detail {

/// The error sink of this worker's runtime, or null on an external thread.
[[nodiscard]] error_sink current_error_sink() noexcept;

class future_listener {
public:
  /// On the producer's thread, with the state locked: it may wake a waiter, and little else.
  virtual void on_done() noexcept = 0;

  list_link<future_listener> link{};

protected:
  ~future_listener() = default;
};

/// Starts with one reference. Any thread may call anything.
class future_core : public frame_allocated {
public:
  using frame_allocated::operator new;
  using frame_allocated::operator delete;
  static void* operator new(std::size_t size, std::align_val_t alignment) {
    return ::operator new(size, alignment);
  }
  static void operator delete(void* memory, std::size_t, std::align_val_t alignment) noexcept {
    ::operator delete(memory, alignment);
  }

  future_core() = default;
  future_core(const future_core&) = delete;
  future_core& operator=(const future_core&) = delete;

  void retain() noexcept { references_.fetch_add(1, std::memory_order_relaxed); }
  /// The same, while no other thread can know of it.
  void retain_unshared() noexcept {
    references_.store(references_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  /// The last one reports a failure that nobody observed.
  void release() noexcept;

  // Acquire: pairs with the release in publish(), and makes the ending visible.
  [[nodiscard]] bool is_done() const noexcept { return done_.load(std::memory_order_acquire); }

  /// With no lock held. False if the work had ended already.
  virtual bool cancel() noexcept = 0;

  /// False if it is done, and then `listener` is not told.
  [[nodiscard]] bool add_listener(future_listener& listener) noexcept;
  /// For one that was added. False if it has been told.
  [[nodiscard]] bool remove_listener(future_listener& listener) noexcept;
  /// Blocks the thread until it is done.
  void block_until_done() noexcept;

  /// Keeps the ending from `on_error`. True the first time.
  bool observe() noexcept {
    // Acquire: pairs with release(). The only holder has nobody to race with.
    if (references_.load(std::memory_order_acquire) != 1) {
      return !observed_.exchange(true, std::memory_order_relaxed);
    }
    const bool is_first = !is_observed();
    observed_.store(true, std::memory_order_relaxed);
    return is_first;
  }
  [[nodiscard]] bool is_observed() const noexcept {
    return observed_.load(std::memory_order_relaxed);
  }

  /// Where an unobserved failure goes; set it before publish(). By default, to the runtime on which
  /// the work failed, else the one on which the last reference went.
  error_sink sink;

protected:
  virtual ~future_core() = default;

  void mark_done() noexcept;
  /// The exception, or the failed result as one; else null.
  [[nodiscard]] virtual std::exception_ptr failure() noexcept = 0;

private:
  std::atomic<std::uint32_t> references_{1};
  std::atomic<bool> done_{false};
  std::atomic<bool> observed_{false};
  spin_lock lock_;
  intrusive_list<future_listener> listeners_;  // In order of arrival.
};

/// A producer derives from it and overrides cancel(); and run(), if it is to be queued or awaited.
template <class T>
class future_state : public future_core, public slot<T> {
public:
  /// Once, after the slot is set, by a holder of a reference.
  void publish() noexcept {
    if (has_failed() && !sink) sink = current_error_sink();
    mark_done();
  }

protected:
  void run() noexcept override {}

private:
  bool has_failed() noexcept {
    if constexpr (is_result_v<T>) {
      if (this->has_value()) return !this->value().has_value();
    }
    return this->status() == completion_status::exception;
  }

  std::exception_ptr failure() noexcept final {
    if (!has_failed()) return nullptr;
    if constexpr (is_result_v<T>) {
      if (this->has_value()) return make_error<std::system_error>(this->value().error());
    }
    return this->exception();
  }
};

/// Holds one reference to a state.
template <class State>
class state_ptr {
public:
  state_ptr() = default;
  /// Takes over a reference.
  explicit state_ptr(State* state) noexcept : state_(state) {}
  state_ptr(const state_ptr& other) noexcept : state_(other.state_) {
    if (state_ != nullptr) state_->retain();
  }
  state_ptr(state_ptr&& other) noexcept : state_(other.detach()) {}
  template <class Derived>
  state_ptr(state_ptr<Derived> other) noexcept : state_(other.detach()) {}
  state_ptr& operator=(state_ptr other) noexcept {
    std::swap(state_, other.state_);
    return *this;
  }
  ~state_ptr() {
    if (state_ != nullptr) state_->release();
  }

  /// A copy, while no other thread can know of the state.
  [[nodiscard]] state_ptr copy_unshared() const noexcept {
    state_->retain_unshared();
    return state_ptr(state_);
  }

  [[nodiscard]] State* detach() noexcept { return std::exchange(state_, nullptr); }
  [[nodiscard]] State* get() const noexcept { return state_; }
  State* operator->() const noexcept { return state_; }
  State& operator*() const noexcept { return *state_; }
  explicit operator bool() const noexcept { return state_ != nullptr; }

private:
  State* state_ = nullptr;
};

}  // namespace forkline::detail
