// Only whoever is polling or waiting touches the ring. Operations and cancellations come to it
// through lists under a lock, which is never held across a system call. So the monitor can submit
// for a stuck worker, a thief can give a socket back, any thread can cancel, and a full ring drops
// nothing.
//
// A submitted operation ends only at its own completion; a cancel's result is ignored. A cancel
// names its target by address. It enters the ring before that target's completion is reaped, hence
// before any later operation at the same address, and the kernel takes requests in order.
#include "io/backend/uring_driver.hpp"

#include "io/backend/doorbell.hpp"
#include "io/backend/uring.hpp"
#include "io/core/descriptor.hpp"
#include "io/core/entry_list.hpp"
#include "runtime/scheduler/monitor.hpp"
#include "runtime/scheduler/worker.hpp"

#include <forkline/detail/base/spin_lock.hpp>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <exception>
#include <thread>

namespace forkline::detail {
namespace {

using stage = io_entry::stage;

/// A cancel can miss a request that the kernel is just retrying on another thread. That is rare, so
/// cancels are repeated at leisure until their targets have ended.
constexpr std::int64_t cancel_repeat_ns = 50'000'000;
/// Longer than the monitor takes to submit for a worker that is stuck.
constexpr std::int64_t near_timer_ns = monitor::grace_when_flooded_ns + 4'000'000;

class alignas(cache_line_size) uring_driver final : public io_driver {
public:
  uring_driver(std::shared_ptr<descriptor_registry> registry, uring_settings& settings)
      : io_driver(std::move(registry)), ring_(settings) {}

  void poll() noexcept override {
    bool is_moving = true;
    do {
      fill_ring();
      if (ring_.needs_enter()) is_moving = ring_.submit();
      reap();
    } while (is_moving && (has_requests() || ring_.has_overflow()));
  }

  void wait(std::int64_t deadline_ns) noexcept override {
    if (!is_bell_armed_ && ring_.has_room()) {
      ring_.add_doorbell_read(bell_.fd());
      is_bell_armed_ = true;
    }
    fill_ring();
    // A request that comes after this rings the bell.
    if (bell_.begin_sleep()) {
      const bool may_sleep = is_bell_armed_ && !has_requests();
      ring_.submit_and_wait(may_sleep ? std::min(deadline_ns, repeat_cancels_at_) : 0);
    }
    bell_.end_sleep();
  }

  void wake() noexcept override { bell_.ring(); }
  void catch_up() noexcept override { poll(); }

  /// Every operation has ended with its task, so only the doorbell's read is left.
  void drain() noexcept override {
    if (is_bell_armed_) bell_.signal();
    while (is_bell_armed_) {
      ring_.submit_and_wait(no_deadline);
      reap();
    }
  }

  bool serves_files() const noexcept override { return true; }

  int enlist(io_entry& entry) noexcept override {
    uring_driver& chosen = ring_for(*entry.target.get());
    entry.enlisted_with = &chosen;
    chosen.add_request(entry);
    if (&chosen != this) chosen.bell_.ring();
    return 0;
  }

  bool withdraw(io_entry& entry) noexcept override {
    {
      const spin_guard guard(lock_);
      if (entry.progress == stage::waiting) {
        waiting_.remove(entry);
        entry.progress = stage::idle;
        return true;
      }
      if (entry.progress != stage::submitted) return false;
      entry.progress = stage::cancel_wanted;
      cancels_wanted_.push(entry);
      has_requests_.store(true, std::memory_order_relaxed);
    }
    bell_.ring();
    return false;
  }

private:
  /// Relaxed: the lock guards the lists, and the doorbell orders this against a sleep.
  [[nodiscard]] bool has_requests() const noexcept {
    return has_requests_.load(std::memory_order_relaxed);
  }

  uring_driver& ring_for(descriptor& target) noexcept {
    if (target.kind() == descriptor_kind::file) return *this;
    worker& here = worker::here();
    const worker& best = target.placement.choose(here);
    if (&best == &here) return *this;
    // Another worker might not submit a read before its timeout, here, had ended it.
    const bool is_timer_near = here.timers().next_deadline_ns() < steady_now_ns() + near_timer_ns;
    return is_timer_near ? *this : static_cast<uring_driver&>(best.io());
  }

  void add_request(io_entry& entry) noexcept {
    const spin_guard guard(lock_);
    entry.progress = stage::waiting;
    waiting_.push(entry);
    has_requests_.store(true, std::memory_order_relaxed);
  }

  void fill_ring() noexcept {
    if (repeat_cancels_at_ != no_deadline && steady_now_ns() >= repeat_cancels_at_)
      repeat_cancels();
    if (!has_requests()) return;
    const spin_guard guard(lock_);
    while (!cancels_wanted_.empty() && ring_.has_room()) {
      if (cancels_sent_.empty()) repeat_cancels_at_ = steady_now_ns() + cancel_repeat_ns;
      io_entry& entry = cancels_wanted_.pop();
      ring_.add_cancel(entry);
      entry.progress = stage::cancel_sent;
      cancels_sent_.push(entry);
    }
    while (!waiting_.empty() && ring_.has_room()) {
      io_entry& entry = waiting_.pop();
      ring_.add_operation(entry);
      entry.progress = stage::submitted;
    }
    has_requests_.store(!waiting_.empty() || !cancels_wanted_.empty(), std::memory_order_relaxed);
  }

  void repeat_cancels() noexcept {
    const spin_guard guard(lock_);
    repeat_cancels_at_ = no_deadline;
    while (!cancels_sent_.empty()) {
      io_entry& entry = cancels_sent_.pop();
      entry.progress = stage::cancel_wanted;
      cancels_wanted_.push(entry);
      has_requests_.store(true, std::memory_order_relaxed);
    }
  }

  void reap() noexcept {
    if (!ring_.has_completions()) return;
    driver_list ended;
    {
      const spin_guard guard(lock_);
      ring_.reap([&](std::uint64_t tag, int returned) {
        if (tag == uring::doorbell_tag) {
          is_bell_armed_ = false;
        } else if (tag != uring::cancel_tag) {
          auto& entry = *reinterpret_cast<io_entry*>(tag);
          complete(entry, returned);
          ended.push(entry);
        }
      });
      if (cancels_sent_.empty()) repeat_cancels_at_ = no_deadline;
    }
    ended.wake_all();
  }

  void complete(io_entry& entry, int returned) noexcept {
    if (entry.progress == stage::cancel_wanted) cancels_wanted_.remove(entry);
    if (entry.progress == stage::cancel_sent) cancels_sent_.remove(entry);
    entry.progress = stage::idle;
    // The kernel acts on input in the thread that submitted the request. While that waits for a
    // processor, a cancel from another thread overtakes input that came long before it.
    const bool may_have_input = returned == -ECANCELED && !entry.request.is_output();
    entry.was_ready = may_have_input || (entry.waits_by_poll && returned >= 0);
    entry.outcome = entry.was_ready || returned == -ECANCELED ? -EAGAIN : returned;
    // Some kernels do not wait on behalf of a non-blocking descriptor.
    entry.waits_by_poll = returned == -EAGAIN;
  }

  doorbell bell_;  // Any thread.

  alignas(cache_line_size) spin_lock lock_;
  std::atomic<bool> has_requests_{false};  // Written under the lock.
  // Guarded by the lock, as is `progress` of the entries enlisted here.
  driver_list waiting_;
  driver_list cancels_wanted_;
  driver_list cancels_sent_;

  // Whoever is polling or waiting.
  uring ring_;
  bool is_bell_armed_ = false;
  std::int64_t repeat_cancels_at_ = no_deadline;
};

}  // namespace

uring_drivers make_uring_drivers(const std::shared_ptr<descriptor_registry>& registry,
                                 std::size_t workers) {
  uring_drivers made;
  uring_settings settings(workers);
  std::exception_ptr failure;
  // When a ring closes, the kernel interrupts each thread that ever used it, whose epoll_wait() or
  // timed recv() then gives EINTR. The caller's thread is spared that.
  std::thread([&] {
    try {
      while (made.drivers.size() < workers) {
        made.drivers.push_back(std::make_unique<uring_driver>(registry, settings));
      }
    } catch (...) {
      failure = std::current_exception();
    }
  }).join();
  if (failure) std::rethrow_exception(failure);
  made.description = settings.describe();
  return made;
}

}  // namespace forkline::detail
