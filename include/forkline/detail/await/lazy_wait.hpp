// A primitive wait that usually completes at once, and so constructs its waiter only if it has to.
//
// Channels use it, because constructing and destroying a waiter costs more than a send to a buffer
// that has room.
#pragma once

#include <forkline/detail/await/operation.hpp>

#include <memory>
#include <new>
#include <utility>

namespace forkline::detail {

/// `Wait` is the primitive wait to fall back on. `Derived` provides two functions, which this class
/// must be able to call:
///
/// - `bool try_complete(slot<T>&)` is the fast path, and is skipped in a cancelled context. It
///   returns true if it has stored the completion. An exception from it becomes the completion.
/// - `Wait make_wait() noexcept` makes the fallback. That must be able to do the whole operation,
///   even if it turns out not to need to wait.
template <class Derived, class Wait>
class lazy_wait : public operation<Derived, typename Wait::operation_result> {
  using result_slot = slot<typename Wait::operation_result>;

public:
  static constexpr bool is_primitive = true;

  [[nodiscard, gnu::always_inline]] bool begin(result_slot& out) noexcept {
    worker_core& worker = this_worker();
    if (!cancel_requested(*worker.current) && attempt(out)) {
      spend_budget(worker);
      return true;
    }
    ::new (static_cast<void*>(std::addressof(wait_))) Wait(self().make_wait());
    has_wait_ = true;
    return wait_.begin(out);
  }

protected:
  lazy_wait() noexcept {}
  lazy_wait(lazy_wait&& other) noexcept : lazy_wait::operation(std::move(other)) {}
  lazy_wait& operator=(lazy_wait&& other) noexcept {
    drop_wait();
    lazy_wait::operation::operator=(std::move(other));
    return *this;
  }
  [[gnu::always_inline]] ~lazy_wait() { drop_wait(); }

private:
  Derived& self() noexcept { return static_cast<Derived&>(*this); }

  [[gnu::always_inline]] bool attempt(result_slot& out) noexcept {
    try {
      return self().try_complete(out);
    } catch (...) {
      out.set_current_exception();
      return true;
    }
  }

  [[gnu::always_inline]] void drop_wait() noexcept {
    if (!has_wait_) return;
    has_wait_ = false;
    std::destroy_at(std::addressof(wait_));
  }

  bool has_wait_ = false;
  union {
    Wait wait_;
  };
};

}  // namespace forkline::detail
