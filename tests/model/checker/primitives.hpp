// The standard library's atomics, locks and threads, implemented on the checker to the extent that
// forkline uses them.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstring>
#include <functional>
#include <mutex>
#include <utility>

#include "tests/model/checker/checker.hpp"

namespace model {

/// Value is T for an atomic, and T& for an atomic_ref.
template <class T, class Value>
class basic_atomic {
  using order = std::memory_order;
  static constexpr order strongest = std::memory_order_seq_cst;

public:
  constexpr basic_atomic(Value value) noexcept : value_(value) {}
  basic_atomic(const basic_atomic&) = delete;
  basic_atomic& operator=(const basic_atomic&) = delete;

  T load(order how = strongest, place where = place::current()) const noexcept {
    return from_bits(model::load(at(), how, where));
  }
  operator T() const noexcept { return load(); }
  void store(T value, order how = strongest, place where = place::current()) noexcept {
    model::store(at(), to_bits(value), how, where);
  }
  T exchange(T value, order how = strongest, place where = place::current()) noexcept {
    return from_bits(update(at(), change::exchange, to_bits(value), how, where));
  }
  T fetch_add(T value, order how = strongest, place where = place::current()) noexcept {
    return from_bits(update(at(), change::add, to_bits(value), how, where));
  }
  T fetch_sub(T value, order how = strongest, place where = place::current()) noexcept {
    return from_bits(update(at(), change::subtract, to_bits(value), how, where));
  }
  T fetch_and(T value, order how = strongest, place where = place::current()) noexcept {
    return from_bits(update(at(), change::bit_and, to_bits(value), how, where));
  }
  T fetch_or(T value, order how = strongest, place where = place::current()) noexcept {
    return from_bits(update(at(), change::bit_or, to_bits(value), how, where));
  }

  bool compare_exchange_strong(T& expected, T desired, order success, order failure,
                               place where = place::current()) noexcept {
    const std::uint64_t wanted = to_bits(expected);
    const std::uint64_t found =
        compare_exchange(at(), wanted, to_bits(desired), success, failure, where);
    if (found != wanted) expected = from_bits(found);
    return found == wanted;
  }
  bool compare_exchange_strong(T& expected, T desired, order how = strongest,
                               place where = place::current()) noexcept {
    return compare_exchange_strong(expected, desired, how, how, where);
  }
  bool compare_exchange_weak(T& expected, T desired, order success, order failure,
                             place where = place::current()) noexcept {
    return choose(8) != 0 && compare_exchange_strong(expected, desired, success, failure, where);
  }
  bool compare_exchange_weak(T& expected, T desired, order how = strongest,
                             place where = place::current()) noexcept {
    return compare_exchange_weak(expected, desired, how, how, where);
  }

private:
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
  static constexpr std::size_t size = sizeof(T);
  static_assert(size <= sizeof(std::uint64_t));

  static std::uint64_t to_bits(T value) noexcept {
    std::uint64_t bits = 0;
    std::memcpy(&bits, static_cast<const void*>(&value), size);
    return bits;
  }
  static T from_bits(std::uint64_t bits) noexcept {
    T value;
    std::memcpy(static_cast<void*>(&value), &bits, size);
    return value;
  }
  word at() const noexcept { return {static_cast<void*>(const_cast<T*>(&value_)), size}; }

  Value value_;
};

template <class T>
struct atomic : basic_atomic<T, T> {
  constexpr atomic(T value = T()) noexcept : basic_atomic<T, T>(value) {}
};

template <class T>
struct atomic_ref : basic_atomic<T, T&> {
  explicit atomic_ref(T& value) noexcept : basic_atomic<T, T&>(value) {}
};

/// The atomics policy for work_deque and idle_set. Unlike native_atomics, it passes on the location
/// of each fence's caller, so that a weakening can select a single fence.
struct atomics {
  template <class T>
  using atomic = model::atomic<T>;

  static void full_fence(place where = place::current()) noexcept {
    fence(std::memory_order_seq_cst, where);
  }
  static void light_fence() noexcept {}
  static bool heavy_fence(place where = place::current()) noexcept {
    if (choose(8) == 0) return false;
    fence_every_thread(where);
    return true;
  }
};

struct steady_clock : std::chrono::steady_clock {
  static time_point now() noexcept { return time_point(std::chrono::nanoseconds(now_ns())); }
};

class mutex {
public:
  bool try_lock() noexcept { return !held_.exchange(true, std::memory_order_acquire); }
  void lock() noexcept {
    while (!try_lock()) sleep_on(this);
  }
  void unlock() noexcept {
    held_.store(false, std::memory_order_release);
    wake_all(this);
  }

private:
  atomic<bool> held_;
};

class condition_variable {
public:
  void notify_one() noexcept { notify_all(); }
  void notify_all() noexcept {
    exists_.load(std::memory_order_relaxed);
    wake_all(this);
  }

  template <class Done>
  bool wait_until(std::unique_lock<mutex>& guard, steady_clock::time_point deadline, Done done) {
    for (bool in_time = true; in_time && !done(); guard.lock()) {
      guard.unlock();
      in_time = sleep_on(this, deadline.time_since_epoch().count());
    }
    return done();
  }
  template <class Done>
  bool wait_for(std::unique_lock<mutex>& guard, std::chrono::nanoseconds span, Done done) {
    return wait_until(guard, steady_clock::now() + span, done);
  }
  template <class Done>
  void wait(std::unique_lock<mutex>& guard, Done done) {
    wait_until(guard, steady_clock::time_point::max(), done);
  }

private:
  atomic<bool> exists_;  // Read only so that notifying after destruction is detected.
};

/// Behaves like an eventfd: wake() wakes the current wait(), or else makes the next one return.
class waker {
public:
  void wake() noexcept {
    is_woken_.exchange(true, std::memory_order_release);
    wake_all(this);
  }
  void wait(std::int64_t deadline_ns = never) noexcept {
    while (!is_woken_.exchange(false, std::memory_order_acquire) && deadline_ns > now_ns()) {
      sleep_on(this, deadline_ns);
    }
  }

private:
  atomic<bool> is_woken_;
};

/// wait() blocks until there have been `count` arrivals.
class countdown {
public:
  explicit countdown(unsigned count) noexcept : left_(count) {}

  void arrive() noexcept {
    left_.fetch_sub(1, std::memory_order_release);
    wake_all(this);
  }
  void wait() noexcept {
    while (left_.fetch_add(0, std::memory_order_acquire) != 0) sleep_on(this);
  }

private:
  atomic<unsigned> left_;
};

/// Yields a random number of times, so that the next step can meet the other threads at any point.
inline void dawdle(unsigned most_yields) noexcept {
  for (unsigned left = choose(most_yields); left != 0; --left) yield();
}

/// A thread that is joined by its destructor.
class thread {
public:
  explicit thread(std::function<void()> body)
      : body_(std::move(body)), id_(start_thread(run, this)) {}
  thread(const thread&) = delete;
  thread& operator=(const thread&) = delete;
  ~thread() { join_thread(id_); }

private:
  static void* run(void* self) {
    static_cast<thread*>(self)->body_();
    return nullptr;
  }

  std::function<void()> body_;
  int id_;
};

}  // namespace model
