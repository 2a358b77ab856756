// A fixed number of permits, granted in the order they were asked for. It is a semaphore; with one
// permit a mutex; and a shared mutex when a writer asks for all of them.
//
// One word holds the free permits and a flag that says the queue has waiters. While the flag is
// clear, taking and giving are one compare-exchange each. It changes only under the queue's lock,
// and while it is set so does the rest of the word: a giver must lock and hand its permits on, and
// nobody overtakes. A waiter holds no permit until it gets all that it asked for.
//
// Every write that frees permits is a release. It pairs with the acquire of whoever next takes
// permits or sets the flag; from there the lock and the wake-up carry the ordering on.
#pragma once

#include <forkline/detail/sync/wait_queue.hpp>

#include <atomic>
#include <cstddef>
#include <limits>

namespace forkline::detail {

/// The flag takes one bit of the word.
inline constexpr std::size_t max_permits = std::numeric_limits<std::size_t>::max() / 2;

template <class Atomics>
class basic_semaphore_core {
  using queue = basic_wait_queue<Atomics>;

public:
  class request : public queue::node {
  public:
    explicit request(std::size_t count) noexcept : wanted(count) {}
    std::size_t wanted;

  protected:
    request(request&&) noexcept = default;
    request& operator=(request&&) noexcept = default;
    ~request() = default;
  };

  constexpr explicit basic_semaphore_core(std::size_t permits) noexcept : state_(permits * unit) {}

  [[nodiscard]] std::size_t available() const noexcept {
    return state_.load(std::memory_order_acquire) / unit;
  }

  [[nodiscard]] bool try_take(std::size_t count) noexcept {
    std::size_t seen = state_.load(std::memory_order_relaxed);
    while (can_take(seen, count)) {
      if (replace(seen, seen - count * unit, std::memory_order_acquire)) return true;
    }
    return false;
  }

  /// The pool may be gone when this returns.
  void give(std::size_t count) noexcept {
    std::size_t seen = state_.load(std::memory_order_relaxed);
    while ((seen & has_waiters) == 0) {
      if (replace(seen, seen + count * unit, std::memory_order_release)) return;
    }
    hand_on(count);
  }

  /// True if it took the permits. Otherwise `asking` is queued, and has them when it is served.
  [[nodiscard]] bool take_or_queue(request& asking) noexcept;

  /// As basic_wait_queue::withdraw(). Those behind `asking` get what it kept from them.
  [[nodiscard]] static bool withdraw(basic_semaphore_core* pool, request& asking) noexcept;

  /// For the owner's destructor. Aborts with `complaint` unless all `permits` are back.
  void retire(std::size_t permits, const char* complaint) noexcept;

private:
  static constexpr std::size_t has_waiters = 1;
  static constexpr std::size_t unit = 2;

  static bool can_take(std::size_t state, std::size_t count) noexcept {
    return (state & has_waiters) == 0 && state / unit >= count;
  }
  bool replace(std::size_t& seen, std::size_t next, std::memory_order order) noexcept {
    return state_.compare_exchange_weak(seen, next, order, std::memory_order_relaxed);
  }

  void hand_on(std::size_t count) noexcept;
  void admit(typename queue::section& held, std::size_t free) noexcept;

  queue waiters_;
  typename Atomics::template atomic<std::size_t> state_;
};

template <class Atomics>
bool basic_semaphore_core<Atomics>::take_or_queue(request& asking) noexcept {
  typename queue::section held(waiters_);
  std::size_t seen = state_.load(std::memory_order_relaxed);
  while ((seen & has_waiters) == 0) {
    const bool enough = can_take(seen, asking.wanted);
    const std::size_t next = enough ? seen - asking.wanted * unit : seen | has_waiters;
    if (replace(seen, next, std::memory_order_acquire)) {
      if (enough) return true;
      break;
    }
  }
  held.push(asking);
  return false;
}

template <class Atomics>
bool basic_semaphore_core<Atomics>::withdraw(basic_semaphore_core* pool, request& asking) noexcept {
  return queue::withdraw(&pool->waiters_, asking, [pool](typename queue::section& held) {
    pool->admit(held, pool->state_.load(std::memory_order_relaxed) / unit);
  });
}

template <class Atomics>
void basic_semaphore_core<Atomics>::retire(std::size_t permits, const char* complaint) noexcept {
  waiters_.retire(complaint);
  if (available() != permits) abort_with(complaint);
}

template <class Atomics>
void basic_semaphore_core<Atomics>::hand_on(std::size_t count) noexcept {
  typename queue::section held(waiters_);
  if (held.front() == nullptr) {  // The last waiter left while we went for the lock.
    state_.fetch_add(count * unit, std::memory_order_release);
  } else {
    admit(held, state_.load(std::memory_order_relaxed) / unit + count);
  }
}

template <class Atomics>
void basic_semaphore_core<Atomics>::admit(typename queue::section& held,
                                          std::size_t free) noexcept {
  const request* next = held.template front<request>();
  for (; next != nullptr && next->wanted <= free; next = held.template front<request>()) {
    free -= next->wanted;
    held.notify_front();
  }
  state_.store(free * unit + (next != nullptr ? has_waiters : 0), std::memory_order_release);
}

extern template class basic_semaphore_core<native_locking>;
using semaphore_core = basic_semaphore_core<native_locking>;

}  // namespace forkline::detail
