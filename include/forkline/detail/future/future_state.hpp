// The state that a future shares with its producer, which is a spawned task, a promise or a pool's
// job. It holds the completion, the listeners that wait for it, and a reference count.
//
// The producer stores the completion in the state's slot, and then calls publish(). That locks the
// state, sets `done_`, and calls on_done() on every listener. A consumer that sees is_done() may
// read the slot. Otherwise it calls add_listener(), which checks `done_` under the same lock. So no
// wake-up is lost: a listener is either refused because the state is done, or is called exactly
// once, unless it is removed first. future_wait.hpp builds a task's wait on this.
//
// Each future holds a reference, and the producer holds one at least until it has published.
// Releasing the last one destroys the state. If it holds a failure that no consumer has observed,
// that goes to `on_error` first.
//
// Only a thread that holds a reference may add one. So if a holder reads a count of 1, no other
// thread can reach the state again, and the holder needs no atomic read-modify-write.
#pragma once

#include <forkline/detail/await/failure_notes.hpp>
#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <cstdint>
#include <exception>
#include <new>
#include <utility>

namespace forkline::detail {

/// Returns the error sink of this worker's runtime, or null on an external thread.
[[nodiscard]] error_sink current_error_sink() noexcept;

class future_listener {
public:
  /// Runs on the thread that publishes, with the state locked. It may wake a waiter, but must do
  /// little else.
  virtual void on_done() noexcept = 0;

  list_link<future_listener> link{};

protected:
  ~future_listener() = default;
};

/// The part of the state that does not depend on the type of the value. It starts with one
/// reference. Any thread that holds a reference may call any function.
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
  /// A cheaper retain(), for use while no other thread can reach the state.
  void retain_unshared() noexcept {
    references_.store(references_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  /// Drops a reference. Dropping the last reports an unobserved failure, and destroys the state.
  void release() noexcept;

  // Acquire: pairs with the release in mark_done(), and makes the completion visible.
  [[nodiscard]] bool is_done() const noexcept { return done_.load(std::memory_order_acquire); }

  /// Asks the producer to stop. Returns false if the work had already completed. The caller must
  /// hold no lock.
  virtual bool cancel() noexcept = 0;

  /// Returns false if the state is already done. `listener` is then not added, and is never called.
  [[nodiscard]] bool add_listener(future_listener& listener) noexcept;
  /// Removes a listener that was added. Returns false if it is too late: on_done() has been called.
  [[nodiscard]] bool remove_listener(future_listener& listener) noexcept;
  /// Blocks the calling thread until the state is done.
  void block_until_done() noexcept;

  /// Records that a consumer has seen the completion, so that a failure does not go to `on_error`.
  /// Returns true for the first call only.
  bool observe() noexcept {
    // Acquire: pairs with the decrement in release(). The only holder cannot race with anyone, so
    // it skips the exchange.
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

  /// Where an unobserved failure goes. A producer that sets this must do so before publish(). The
  /// default is the runtime on whose worker the work failed, or else the one on whose worker the
  /// last reference is released.
  error_sink sink;

protected:
  virtual ~future_core() = default;

  void mark_done() noexcept;
  /// Returns the stored exception, or the one that stands for the error of a failed `result`.
  /// Returns null if there is neither.
  [[nodiscard]] virtual std::exception_ptr failure() noexcept = 0;

private:
  std::atomic<std::uint32_t> references_{1};
  std::atomic<bool> done_{false};
  std::atomic<bool> observed_{false};
  spin_lock lock_;
  intrusive_list<future_listener> listeners_;  // In order of arrival. Guarded by lock_.
};

/// A producer derives from this and overrides cancel(). It also overrides run() if the state is to
/// be queued, or used as an operation's slot.
template <class T>
class future_state : public future_core, public slot<T> {
public:
  /// Makes the completion visible, and calls the listeners. Call it exactly once, after storing the
  /// completion and while holding a reference.
  void publish() noexcept {
    if (has_failed() && !sink) sink = current_error_sink();
    mark_done();
  }

protected:
  void run() noexcept override {}

  [[nodiscard]] bool has_failed() noexcept {
    return holds_failed_result<T>(*this) || this->status() == completion_status::exception;
  }

private:
  std::exception_ptr failure() noexcept final {
    if (!has_failed()) return nullptr;
    if constexpr (is_result_v<T>) {
      if (this->has_value()) return exception_ptr_for(this->value().error());
    }
    return this->exception();
  }
};

/// An intrusive smart pointer that holds one reference to a state.
template <class State>
class state_ptr {
public:
  state_ptr() = default;
  /// Adopts a reference that the caller holds, without adding one.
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

  /// A cheaper copy, for use while no other thread can reach the state.
  [[nodiscard]] state_ptr copy_unshared() const noexcept {
    state_->retain_unshared();
    return state_ptr(state_);
  }

  /// Gives the reference to the caller, and leaves this pointer null.
  [[nodiscard]] State* detach() noexcept { return std::exchange(state_, nullptr); }
  [[nodiscard]] State* get() const noexcept { return state_; }
  State* operator->() const noexcept { return state_; }
  State& operator*() const noexcept { return *state_; }
  explicit operator bool() const noexcept { return state_ != nullptr; }

private:
  State* state_ = nullptr;
};

}  // namespace forkline::detail
