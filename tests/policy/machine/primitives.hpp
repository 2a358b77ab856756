// The standard library's clock and locks, implemented on the simulated machine to the extent that
// forkline uses them.
#pragma once

#include <chrono>
#include <mutex>
#include <utility>

#include "tests/policy/machine/machine.hpp"

namespace machine {

struct steady_clock : std::chrono::steady_clock {
  static time_point now() noexcept {
    work(cost::clock_read_ns);
    return time_point(std::chrono::nanoseconds(now_ns()));
  }
};

class mutex {
public:
  bool try_lock() noexcept { return !std::exchange(is_held_, true); }
  void lock() noexcept {
    while (!try_lock()) waiting_.sleep();
  }
  void unlock() noexcept {
    is_held_ = false;
    waiting_.wake_all();
  }

private:
  bool is_held_ = false;
  sleepers waiting_;
};

class condition_variable {
public:
  void notify_one() noexcept { notify_all(); }
  void notify_all() noexcept {
    ++notifications_;
    waiting_.wake_all();
  }

  template <class Done>
  bool wait_until(std::unique_lock<mutex>& guard, steady_clock::time_point deadline, Done done) {
    const std::int64_t deadline_ns = deadline.time_since_epoch().count();
    while (!done() && now_ns() < deadline_ns) {
      const std::uint64_t seen = notifications_;
      guard.unlock();  // Time may pass in here.
      if (notifications_ == seen) waiting_.sleep(deadline_ns);
      guard.lock();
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
  std::uint64_t notifications_ = 0;
  sleepers waiting_;
};

}  // namespace machine
