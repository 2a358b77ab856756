// The io_uring driver. Each worker has its own ring.
//
// A ring is not thread-safe, yet any thread may cancel an operation, and a worker that stole a task
// may hand its wait back to the socket's home worker. So only the thread that is polling or waiting
// touches the ring. Operations and cancellations are pushed on lists under `lock_`, and whoever
// pushes from another thread also wakes the driver. The polling thread moves them from the lists
// into the ring. The lock is never held across a system call. This also lets the monitor submit for
// a stuck worker, and means that a full ring drops nothing.
//
// The kernel may use a submitted operation's buffer until it posts that operation's completion. So
// only that completion ends the wait, and the result of a cancel request is ignored. A cancel
// request names its target by address, which a later operation may reuse. It cannot hit that later
// operation: it enters the ring before its target's completion is reaped, and the kernel takes
// requests in order.
#include "io/backend/drivers.hpp"

#include "io/backend/uring.hpp"
#include "io/backend/waker.hpp"
#include "io/core/descriptor.hpp"
#include "runtime/scheduler/tuning.hpp"
#include "runtime/scheduler/worker.hpp"

#include <exception>
#include <thread>

namespace forkline::detail {
namespace {

using stage = io_entry::stage;

/// A cancel request can miss an operation that the kernel is just retrying on another thread. That
/// is rare, so cancel requests are repeated only this often, until their targets have completed.
constexpr std::int64_t cancel_repeat_ns = 50'000'000;
/// This is longer than the monitor takes to submit for a worker that is stuck.
constexpr std::int64_t near_timer_ns = tuning::horizon_ns;

class alignas(cache_line_size) uring_driver final : public io_driver {
public:
  explicit uring_driver(uring_settings& settings) : ring_(settings) {}

  void poll() noexcept override {
    bool is_moving = true;
    do {
      fill_ring();
      if (ring_.needs_enter()) is_moving = ring_.submit();
      reap();
    } while (is_moving && (has_requests() || ring_.has_overflow()));
  }

  void wait(std::int64_t deadline_ns) noexcept override {
    if (!is_waker_armed_ && ring_.has_room()) {
      ring_.add_waker_read(waker_.fd());
      is_waker_armed_ = true;
    }
    fill_ring();
    // A request that comes after this point wakes the driver.
    if (waker_.begin_sleep()) {
      const bool may_sleep = is_waker_armed_ && !has_requests();
      ring_.submit_and_wait(may_sleep ? std::min(deadline_ns, repeat_cancels_at_) : 0);
    }
    waker_.end_sleep();
  }

  void wake() noexcept override { waker_.wake(); }
  void catch_up() noexcept override { poll(); }

  /// Every operation has completed by now, so only the waker's read is left.
  void drain() noexcept override {
    if (is_waker_armed_) waker_.signal();
    while (is_waker_armed_) {
      ring_.submit_and_wait(no_deadline);
      reap();
    }
  }

  bool handles_files() const noexcept override { return true; }

  int start_wait(io_entry& entry) noexcept override {
    uring_driver& chosen = ring_for(*entry.target.get());
    entry.waits_in = &chosen;
    chosen.add_request(entry);
    if (&chosen != this) chosen.waker_.wake();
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
      request_cancel(entry);
    }
    waker_.wake();
    return false;
  }

private:
  /// Relaxed: the lock guards the lists, and the waker orders this load against going to sleep.
  [[nodiscard]] bool has_requests() const noexcept {
    return has_requests_.load(std::memory_order_relaxed);
  }

  uring_driver& ring_for(descriptor& target) noexcept {
    if (target.kind() == descriptor_kind::file) return *this;
    worker& here = worker::here();
    const worker& best = target.placement.choose(here);
    if (&best == &here) return *this;
    // If a timer here is due soon, it may be this read's timeout. Another worker might not submit
    // the read before that fires.
    const bool is_timer_near =
        here.events.timers.next_deadline_ns() < steady_now_ns() + near_timer_ns;
    return is_timer_near ? *this : static_cast<uring_driver&>(best.events.io);
  }

  void add_request(io_entry& entry) noexcept {
    const spin_guard guard(lock_);
    entry.progress = stage::waiting;
    waiting_.push_back(entry);
    has_requests_.store(true, std::memory_order_relaxed);
  }

  /// The caller holds the lock.
  void request_cancel(io_entry& entry) noexcept {
    entry.progress = stage::cancel_wanted;
    cancels_wanted_.push_back(entry);
    has_requests_.store(true, std::memory_order_relaxed);
  }

  void fill_ring() noexcept {
    if (repeat_cancels_at_ != no_deadline && steady_now_ns() >= repeat_cancels_at_)
      repeat_cancels();
    if (!has_requests()) return;
    const spin_guard guard(lock_);
    while (!cancels_wanted_.empty() && ring_.has_room()) {
      if (cancels_sent_.empty()) repeat_cancels_at_ = steady_now_ns() + cancel_repeat_ns;
      io_entry& entry = *cancels_wanted_.pop_front();
      ring_.add_cancel(entry);
      entry.progress = stage::cancel_sent;
      cancels_sent_.push_back(entry);
    }
    while (!waiting_.empty() && ring_.has_room()) {
      io_entry& entry = *waiting_.pop_front();
      ring_.add_operation(entry);
      entry.progress = stage::submitted;
    }
    has_requests_.store(!waiting_.empty() || !cancels_wanted_.empty(), std::memory_order_relaxed);
  }

  void repeat_cancels() noexcept {
    const spin_guard guard(lock_);
    repeat_cancels_at_ = no_deadline;
    while (io_entry* const entry = cancels_sent_.pop_front()) request_cancel(*entry);
  }

  void reap() noexcept {
    if (!ring_.has_completions()) return;
    entry_list completed;
    {
      const spin_guard guard(lock_);
      ring_.reap([&](std::uint64_t tag, int returned) {
        if (tag == uring::waker_tag) {
          is_waker_armed_ = false;
        } else if (tag != uring::cancel_tag) {
          auto& entry = *reinterpret_cast<io_entry*>(tag);
          complete(entry, returned);
          completed.push_back(entry);
        }
      });
      if (cancels_sent_.empty()) repeat_cancels_at_ = no_deadline;
    }
    wake_all(completed);
  }

  void complete(io_entry& entry, int returned) noexcept {
    if (entry.progress == stage::cancel_wanted) cancels_wanted_.remove(entry);
    if (entry.progress == stage::cancel_sent) cancels_sent_.remove(entry);
    entry.progress = stage::idle;
    // The kernel handles input in the thread that submitted the request. While that thread waits
    // for a processor, a cancel request from another thread can overtake input that came long
    // before it. So a cancelled read gets one more direct call.
    const bool may_have_input = returned == -ECANCELED && !entry.request.is_output();
    entry.was_ready = may_have_input || (entry.waits_by_poll && returned >= 0);
    entry.outcome = entry.was_ready || returned == -ECANCELED ? -EAGAIN : returned;
    // Some kernels do not wait on behalf of a non-blocking descriptor.
    entry.waits_by_poll = returned == -EAGAIN;
  }

  waker waker_;  // Any thread.

  alignas(cache_line_size) spin_lock lock_;
  std::atomic<bool> has_requests_{false};  // Written under the lock.
  // The lock guards these lists, and the `progress` of every entry that waits in this driver.
  entry_list waiting_;
  entry_list cancels_wanted_;
  entry_list cancels_sent_;

  // Only the thread that is polling or waiting uses these.
  uring ring_;
  bool is_waker_armed_ = false;
  std::int64_t repeat_cancels_at_ = no_deadline;
};

}  // namespace

io_drivers make_uring_drivers(std::size_t workers, std::string& description) {
  io_drivers made;
  uring_settings settings(workers);
  std::exception_ptr failure;
  // When a ring closes, the kernel interrupts each thread that ever used it, and that thread's
  // epoll_wait() or timed recv() fails with EINTR. The rings are made on a temporary thread to
  // spare the caller's thread that.
  std::thread([&] {
    try {
      while (made.size() < workers) {
        made.push_back(std::make_unique<uring_driver>(settings));
      }
    } catch (...) {
      failure = std::current_exception();
    }
  }).join();
  if (failure) std::rethrow_exception(failure);
  description = settings.describe();
  return made;
}

}  // namespace forkline::detail
