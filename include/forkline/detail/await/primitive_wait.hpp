// The operations that really wait, for example for a timer, a socket, a lock or a future. Every
// other operation suspends only because it has started one of these, or has been queued.
//
// The thing that is waited for is called the source. While a task waits, its `waiter` is registered
// in two places: at the source, and as a child of the task's context, where cancel() finds it
// (context.hpp). The source's event and a cancellation can race on different threads, and the
// waiter must be woken exactly once. The source decides the race, usually under its own lock: the
// side that removes the waiter from the source has won.
//
// 1. The task's worker calls attempt(), which may complete the operation without any waiting.
// 2. Otherwise suspend() locks the context and checks that it is not cancelled. It calls arm() to
//    register the waiter at the source, and links the waiter into the context. cancel() takes the
//    same lock, so either suspend() sees the cancellation or cancel() sees an armed waiter.
// 3. When the event happens, the source removes the waiter and calls wake(). When the context is
//    cancelled, cancel() calls on_cancel(), which tries to remove the waiter from the source. If it
//    succeeds, the waiter is woken as cancelled. If it is too late, the wait keeps its result, so
//    no value, byte or permit is lost.
// 4. wake() only queues the waiter. A worker then runs it: it unlinks itself from the context,
//    stores the completion in the caller's slot and continues the caller. Unlinking takes the
//    context's lock, so the waiter cannot be destroyed during arm() or on_cancel().
//
// Some waits, such as one for a future that it owns, must pass a cancellation on to other work and
// then wait for that to finish. They do so in forward_cancel(), which runs with no lock held.
#pragma once

#include <forkline/detail/await/operation.hpp>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>

namespace forkline::detail {

class semaphore_core;

/// What cancel() must do with a waiter after calling its on_cancel().
enum class after_cancel : std::uint8_t {
  nothing,  // The source has woken the waiter, or will.
  wake,     // The waiter has left the source and took nothing. Wake it as cancelled.
  forward,  // The waiter has left the source. Call forward_cancel() once no lock is held.
};

/// What a wait does if its context is already cancelled when it starts. With `end`, it completes as
/// cancelled. With `forward`, forward_cancel() is called in place of arm(). With `wait`, it waits
/// as usual.
enum class if_cancelled : std::uint8_t { end, forward, wait };

class waiter : public tree_node, public runnable {
public:
  /// Queues the waiter on its runtime. The side that decided the wait calls this, exactly once. Any
  /// thread may call it, and may hold locks. *this may be gone when it returns.
  void wake() noexcept;
  void wake_cancelled() noexcept {
    cancelled_ = true;
    wake();
  }

  /// cancel() calls this at most once, on any thread, after arm() and with the context locked. The
  /// call can also come after wake(), until the waiter runs. It must then not touch a source that a
  /// woken task may already have destroyed.
  [[nodiscard]] virtual after_cancel on_cancel() noexcept = 0;
  /// Runs with no lock held, so it may cancel other work. It must lead to wake(), now or later.
  virtual void forward_cancel() noexcept {}

  // Task dumps call these, with the context locked.
  [[nodiscard]] const char* reason() const noexcept { return reason_; }
  /// Returns when the wait began, as a time since the epoch of the runtime's clock, or nothing if
  /// the waiter has been woken.
  [[nodiscard]] std::optional<std::chrono::milliseconds> waiting_since() const noexcept;
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }
  /// Returns the lock_core of the mutex or shared_mutex that this waits for, or null.
  [[nodiscard]] virtual const semaphore_core* wanted_lock() const noexcept { return nullptr; }

protected:
  waiter() noexcept {}
  waiter(waiter&&) noexcept : waiter() {}
  waiter& operator=(waiter&&) noexcept {
    cancelled_ = false;
    return *this;
  }
  ~waiter() = default;

  /// Tries to complete without waiting, before anything is linked or locked. Returns true if there
  /// is no need to wait. A derived class may hide this.
  [[nodiscard]] bool attempt() noexcept { return false; }

  /// Registers the waiter at its source. It runs on a worker, with the context locked. Returns
  /// false if there is no need to wait after all. Another thread may call wake() as soon as the
  /// waiter is registered, but *this stays alive until arm() has returned.
  [[nodiscard]] virtual bool arm() noexcept = 0;
  /// Returns a string literal that completes the phrase "waits for" in a task dump.
  [[nodiscard]] virtual const char* waits_for() const noexcept = 0;

  /// Arms the waiter and links it into the context `where`. Returns true if the task now waits, and
  /// *this may then be gone already. Returns false if arm() did, or after setting cancelled_.
  [[nodiscard]] bool suspend(if_cancelled policy) noexcept;
  /// Unlinks the waiter from its context. The run() of a woken waiter must call this first.
  void leave_context() noexcept;

  bool cancelled_ = false;

private:
  static constexpr std::uint32_t woken = 1;  // The lowest bit of `stamp_`.

  /// Records what a task dump shows of a wait. suspend() calls it before anything can wake *this.
  void note_start() noexcept {
    const worker_core& worker = this_worker();
    // A worker that goes a tick without polling is asked to give way, so until then the time of its
    // last poll is recent. A simulation's worker is always asked, and so uses the virtual clock.
    const bool is_stale = worker.is_preemption_requested() && worker.owner != nullptr;
    const time_point now = is_stale ? worker.owner->wait_begins(*this) : worker.polled_at;
    const auto since =
        std::chrono::duration_cast<std::chrono::milliseconds>(now.time_since_epoch());
    const std::uint64_t bits = static_cast<std::uint64_t>(since.count()) << 1U;
    stamp_high_ = static_cast<std::uint16_t>(bits >> 32U);
    store_relaxed(stamp_, static_cast<std::uint32_t>(bits));
    reason_ = waits_for();
  }
  /// Returns a value of `stamp_` for a timed wake-up. It is greater than `woken`.
  [[nodiscard]] static std::uint32_t stamp_now() noexcept;
  void wake_timed() noexcept;

  // Until the waiter is woken, the 47 bits above `woken` are the millisecond at which it began to
  // wait. Afterwards, those of `stamp_` are the microsecond of a timed wake-up, or else 0.
  std::uint16_t stamp_high_;
  std::atomic<std::uint32_t> stamp_{0};
  const char* reason_;  // Caches waits_for(), which a debugger cannot call in a core file.

protected:
  slot_base* out_;  // Declared last, so that the small members fill tree_node's padding.
};

/// Makes an operation out of a waiter. `Derived` overrides arm(), on_cancel() and waits_for(), and
/// may hide attempt() and `when_cancelled`. It also provides `T finish()`, which returns the result
/// of a wait that was not cancelled, and may throw. This class must be able to call all of them.
///
/// `Base` may be a subclass of waiter that several kinds of wait share.
template <class Derived, class T, class Base = waiter>
class primitive_wait : public operation<Derived, T>, public Base {
public:
  static constexpr bool is_primitive = true;
  static constexpr if_cancelled when_cancelled = if_cancelled::end;

  [[nodiscard, gnu::always_inline]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    this->out_ = &out;
    this->where = worker.current;
    const bool starts_cancelled =
        Derived::when_cancelled != if_cancelled::wait && cancel_requested(*this->where);
    if (starts_cancelled && Derived::when_cancelled == if_cancelled::end) [[unlikely]] {
      this->cancelled_ = true;
    } else if (starts_cancelled || !self().attempt()) {
      if (this->suspend(Derived::when_cancelled)) return false;
    }
    spend_budget(worker);
    deliver(out);
    return true;
  }

  using Base::Base;

protected:
  primitive_wait() = default;
  primitive_wait(primitive_wait&&) noexcept = default;
  primitive_wait& operator=(primitive_wait&&) noexcept = default;
  ~primitive_wait() = default;

  /// Stores the completion of a wait that was not cancelled. If `Derived` hides this, it needs no
  /// finish().
  [[gnu::always_inline]] void complete(slot<T>& out) noexcept {
    out.set_from([this]() -> T { return self().finish(); });
  }

  void run() noexcept override {
    this->leave_context();
    deliver(static_cast<slot<T>&>(*this->out_));
    this->out_->run();  // *this may be gone from here on.
  }

private:
  Derived& self() noexcept { return static_cast<Derived&>(*this); }

  [[gnu::always_inline]] void deliver(slot<T>& out) noexcept {
    if (this->cancelled_) [[unlikely]] {
      out.set_cancelled();
    } else {
      self().complete(out);
    }
  }
};

}  // namespace forkline::detail
