// Operations that really wait: for a timer, a socket, a lock, a future.
//
// A waiter is listed in its context, where cancel() finds it, and is known to its source. Either
// may end the wait. The source decides which, once, usually by who takes the waiter out of it. The
// winner calls wake(), and the waiter leaves its context when it runs again.
#pragma once

#include <forkline/detail/await/operation.hpp>

#include <atomic>
#include <cstdint>

namespace forkline::detail {

/// What cancel() must do next for a waiter that it interrupted.
enum class after_cancel : std::uint8_t {
  nothing,  // The source has woken it, or will.
  wake,     // It has left the source and took nothing: wake it as cancelled.
  forward,  // It has left the source: call follow_up() once no lock is held.
};

/// What becomes of a wait that starts in a cancelled context.
enum class if_cancelled : std::uint8_t { end, forward, wait };

class waiter : public tree_node, public runnable {
public:
  /// Once, by whoever ends the wait; any thread, and locks may be held. *this may be gone after.
  void wake() noexcept;
  void wake_cancelled() noexcept {
    cancelled_ = true;
    wake();
  }

  /// Any thread, at most once, after arm() and with the context locked. It also comes between
  /// wake() and the resumption, so it must not rely on a source that a woken task may destroy.
  [[nodiscard]] virtual after_cancel on_cancel() noexcept = 0;
  /// May cancel other work. It must lead to wake(), now or later.
  virtual void forward_cancel() noexcept {}

  // For task dumps, with the context locked.
  [[nodiscard]] const char* reason() const noexcept { return reason_; }
  [[nodiscard]] bool is_woken() const noexcept {
    return woken_at_.load(std::memory_order_relaxed) != not_woken;
  }
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  waiter() noexcept {}
  waiter(waiter&&) noexcept : waiter() {}
  waiter& operator=(waiter&&) noexcept {
    cancelled_ = false;
    return *this;
  }
  ~waiter() = default;

  /// Tries to complete without waiting, before anything is linked or locked. A derived class may
  /// hide it.
  [[nodiscard]] bool attempt() noexcept { return false; }

  /// Joins the source, on a worker and with the context locked. False if there is no need to wait
  /// after all. Another thread may call wake() at once; *this lives until arm() has returned.
  [[nodiscard]] virtual bool arm() noexcept = 0;
  /// A string literal that can follow "waits for".
  [[nodiscard]] virtual const char* waits_for() const noexcept = 0;

  /// True if it waits, and then *this may be gone.
  [[nodiscard]] bool suspend(if_cancelled policy) noexcept;
  void leave_context() noexcept;

  bool cancelled_ = false;

private:
  static constexpr std::uint32_t not_woken = 0;
  static constexpr std::uint32_t woken_untimed = 1;

  // For the histogram of delays from wake to run. A stamp is neither of the values above.
  [[nodiscard]] static std::uint32_t stamp_now() noexcept;

  std::atomic<std::uint32_t> woken_at_{not_woken};
  const char* reason_;  // From waits_for(), which a debugger cannot call in a core file.

protected:
  slot_base* out_;  // After the small members, which fill tree_node's padding.
};

/// Derived overrides arm(), on_cancel() and waits_for(), and has these, which this class must be
/// able to call:
///   bool attempt() noexcept;  Optional. Tries to end at once, before anything is listed or locked.
///   T finish();               The result of a wait that was not cancelled. It may throw.
/// Base may be a kind of waiter that several leaves share.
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

  /// Writes the ending. Derived may hide it, and then needs no finish().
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
