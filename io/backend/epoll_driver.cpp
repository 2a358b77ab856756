// The driver. Each worker has its own epoll instance, and with the io_uring backend also a ring.
//
// A descriptor is registered, edge-triggered, with the instance of its home worker (see
// io/core/affinity.hpp). An event wakes an operation, which then makes its own system call. If
// there is a ring and many events come together, the driver first has the ring make their reads.
// Either way no socket depends on the worker's thread, so the monitor can poll for a worker that is
// stuck.
//
// A fetched event points at the descriptor's epoll_watch, which another thread may be deregistering
// at that moment. The watch must outlive every event that points at it. So deregister() removes it
// from the kernel, after which no new event names it, and then pushes it on the stack `to_free_`.
// The polling thread frees that stack only after it has dispatched every event fetched so far.
#include "io/backend/epoll_driver.hpp"

#include "io/backend/waker.hpp"
#include "io/core/affinity.hpp"
#include "io/core/descriptor.hpp"
#include "runtime/base/prefetch.hpp"
#include "runtime/scheduler/fork_guard.hpp"
#include "runtime/scheduler/hosted_driver.hpp"
#include "runtime/scheduler/worker.hpp"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

#include <new>
#include <span>

namespace forkline::detail {

namespace {

struct epoll_watch : io_watch {
  descriptor_ref target;
  int fd;  // It is a duplicate if the descriptor is borrowed.
  // Guarded by the descriptor's lock.
  std::uint32_t interest;
  affinity<worker> placement{};
  epoll_watch* next_to_free = nullptr;
};

/// The most events to fetch in one system call. A worker handles about this many between two polls,
/// so their sockets and tasks are still in its cache. The kernel hands out the rest in rotation, so
/// none starves.
constexpr int batch_size = 64;
/// This limits catch_up(), so that sockets that keep becoming ready cannot hold up the timers.
constexpr int most_batches_at_once = 16;

/// Fewer calls than this cost less if each is made directly.
constexpr std::size_t fewest_batched = 4;

constexpr std::uint32_t input_events = EPOLLIN | EPOLLRDHUP | EPOLLPRI;
constexpr std::uint32_t failure_events = EPOLLHUP | EPOLLERR;

class alignas(cache_line_size) epoll_driver final : public io_driver, public hosted_driver {
public:
  explicit epoll_driver(std::unique_ptr<call_ring> ring) : ring_(std::move(ring)) {
    has_ring = ring_ != nullptr;
    int error = control(EPOLL_CTL_ADD, waker_.fd(), EPOLLIN, nullptr);
    if (error == 0 && has_ring) error = control(EPOLL_CTL_ADD, ring_->fd(), EPOLLIN, nullptr);
    if (error != 0) throw std::system_error(errno_code(error), "forkline: epoll_ctl");
  }
  ~epoll_driver() override { free_deregistered(); }

  /// The tasks that a flush wakes are about to wait for their next requests. Events that were
  /// fetched now would find no reader, so their reads could not be batched.
  void poll() noexcept override {
    only_flushed_ = has_deferred_calls() && !only_flushed_;
    only_flushed_ ? flush() : poll_batches(1);
  }

  void wait(std::int64_t deadline_ns) noexcept override {
    if (fetched_ > 0 || has_deferred_calls()) return;
    if (waker_.begin_sleep()) {
      deadline_ns == no_deadline ? fetch(-1) : fetch_within(time_until(deadline_ns));
    }
    waker_.end_sleep();
  }

  void wake() noexcept override { waker_.wake(); }
  void catch_up() noexcept override { poll_batches(most_batches_at_once); }

  int open_to_host(int alarm_fd) override {
    const int error = control(EPOLL_CTL_ADD, alarm_fd, EPOLLIN, nullptr);
    if (error != 0) throw std::system_error(errno_code(error), "forkline: epoll_ctl");
    return epoll_.get();
  }

  void begin_host_wait(bool has_work) noexcept override {
    if (!waker_.begin_sleep() || has_work || has_left_events_) waker_.wake();
  }

  void end_host_wait() noexcept override {
    waker_.end_sleep();
    fetch(0);
    has_left_events_ = fetched_ == events_.size();
  }

  int watch(descriptor& target, bool is_output) noexcept override {
    const std::uint32_t wanted = is_output ? EPOLLOUT : input_events;
    return target.watch == nullptr ? add_watch(target, wanted) : update(target, wanted);
  }

  void defer(io_entry& entry) noexcept override {
    const spin_guard guard(lock_);
    deferred_.push_back(entry);
    has_deferred_calls_.store(true, std::memory_order_relaxed);
  }

  void flush() noexcept override {
    entry_list calls;
    entry_list ended;
    if (has_deferred_calls()) {
      const spin_guard guard(lock_);
      calls.append(deferred_);
      has_deferred_calls_.store(false, std::memory_order_relaxed);
    }
    run_and_wake(calls, ended);
  }

  void deregister(io_watch& registered) noexcept override {
    auto& watch = static_cast<epoll_watch&>(registered);
    // Closing the number would not be enough, because a duplicate of it, as in a forked child,
    // keeps the registration alive. A forked child shares the epoll instance, so it must leave its
    // parent's registrations alone.
    if (!process_.in_child()) control(EPOLL_CTL_DEL, watch.fd, 0, nullptr);
    if (watch.fd != watch.target->fd()) ::close(watch.fd);
    watches_.fetch_sub(1, std::memory_order_relaxed);
    watch.next_to_free = to_free_.load(std::memory_order_relaxed);
    // Release: pairs with the acquire in free_deregistered().
    while (!to_free_.compare_exchange_weak(watch.next_to_free, &watch, std::memory_order_release,
                                           std::memory_order_relaxed)) {
    }
  }

private:
  /// Returns 0 or an errno. Adding or modifying a registration reports whatever is ready already,
  /// so no edge is lost.
  int control(int change, int fd, std::uint32_t interest, epoll_watch* watch) const noexcept {
    epoll_event event{.events = interest | EPOLLET, .data = {.ptr = watch}};
    return ::epoll_ctl(epoll_.get(), change, fd, &event) == 0 ? 0 : errno;
  }

  int add_watch(descriptor& target, std::uint32_t interest) noexcept {
    // epoll can register a number only once, but several tasks may wait on a borrowed one.
    const bool is_borrowed = target.kind() == descriptor_kind::borrowed;
    const int fd = is_borrowed ? duplicate_above_standard(target.fd()) : target.fd();
    if (fd < 0) return errno;
    auto* const watch =
        new (std::nothrow) epoll_watch{{this}, descriptor_ref(&target), fd, interest};
    // Release: publishes the watch to dispatch(). The kernel orders the two as well, but neither
    // the language nor ThreadSanitizer knows that.
    watches_.fetch_add(1, std::memory_order_release);
    const int error = watch != nullptr ? control(EPOLL_CTL_ADD, fd, interest, watch) : ENOMEM;
    if (error != 0) {
      if (is_borrowed) ::close(fd);
      delete watch;
      watches_.fetch_sub(1, std::memory_order_relaxed);
      return error;
    }
    watch->placement.note_wait(worker::here());
    target.watch = watch;
    return 0;
  }

  int update(descriptor& target, std::uint32_t wanted) noexcept {
    auto& watch = static_cast<epoll_watch&>(*target.watch);
    auto& home = static_cast<epoll_driver&>(*watch.home);
    const std::uint32_t interest = watch.interest | wanted;
    watch.placement.note_wait(worker::here());
    const bool has_moved = &home != this && watch.placement.is_home(worker::here());
    if (has_moved && add_watch(target, interest) == 0) {
      home.deregister(watch);
      return 0;
    }
    if (interest == watch.interest) return 0;
    const int error = home.control(EPOLL_CTL_MOD, watch.fd, interest, &watch);
    if (error == 0) watch.interest = interest;
    return error;
  }

  void poll_batches(int most) noexcept {
    flush();
    for (bool was_full = true; was_full && most != 0; --most) {
      if (!has_fetched_ && watches_.load(std::memory_order_relaxed) != 0) fetch(0);
      was_full = fetched_ == events_.size();
      dispatch();
    }
    free_deregistered();
  }

  void fetch(int timeout_ms) noexcept {
    keep(::epoll_wait(epoll_.get(), events_.data(), batch_size, timeout_ms));
  }

  void fetch_within(timespec limit) noexcept {
#if defined(SYS_epoll_pwait2) && defined(__LP64__)
    if (has_pwait2_) {
      const long count =
          ::syscall(SYS_epoll_pwait2, epoll_.get(), events_.data(), batch_size, &limit, nullptr, 0);
      if (count >= 0 || errno == EINTR) return keep(static_cast<int>(count));
      has_pwait2_ = false;  // The kernel is older than 5.11, or seccomp forbids the call.
    }
#endif
    // The timeout of epoll_wait() is in milliseconds, which is too coarse.
    pollfd instance{.fd = epoll_.get(), .events = POLLIN, .revents = 0};
    if (::ppoll(&instance, 1, &limit, nullptr) > 0) fetch(0);
  }

  void keep(int count) noexcept {
    if (count < 0 && errno != EINTR) {
      abort_with("epoll_wait failed: do not close descriptors that the runtime owns");
    }
    has_fetched_ = count >= 0;
    fetched_ = std::max(count, 0);
  }

  void dispatch() noexcept {
    has_fetched_ = false;
    // Acquire: pairs with the release in add_watch().
    static_cast<void>(watches_.load(std::memory_order_acquire));
    const std::span fetched(events_.data(), std::exchange(fetched_, 0));
    // Prefetching lets the cache misses overlap. Otherwise each descriptor's lock would make them
    // happen one after another.
    for (const epoll_event& event : fetched) {
      if (const auto* watch = static_cast<const epoll_watch*>(event.data.ptr)) {
        prefetch(watch->target.get(), sizeof(descriptor));
      }
    }
    entry_list ready;
    entry_list reads;
    const bool batches = has_ring && fetched.size() >= fewest_batched;
    for (const epoll_event& event : fetched) {
      const auto* const watch = static_cast<const epoll_watch*>(event.data.ptr);
      // This is the ring, the waker or an alarm. Each of their events is an edge, so none is read.
      if (watch == nullptr) continue;
      watch->target->report(
          {
              .input = (event.events & (input_events | failure_events)) != 0,
              .output = (event.events & (EPOLLOUT | failure_events)) != 0,
              .boundary = (event.events & (EPOLLRDHUP | EPOLLPRI | failure_events)) != 0,
          },
          ready, batches ? &reads : nullptr);
    }
    run_and_wake(reads, ready);
  }

  void run_and_wake(entry_list& calls, entry_list& ready) noexcept {
    made_batch_ |= !calls.empty();
    if (has_ring) ring_->run(calls, ready);
    wake_all(ready);
  }

  void free_deregistered() noexcept {
    if (to_free_.load(std::memory_order_relaxed) == nullptr) return;
    epoll_watch* watch = to_free_.exchange(nullptr, std::memory_order_acquire);
    while (watch != nullptr) delete std::exchange(watch, watch->next_to_free);
  }

  // Any thread.
  unique_fd epoll_{::epoll_create1(EPOLL_CLOEXEC), "forkline: epoll_create1"};
  waker waker_;
  fork_guard process_;
  std::atomic<std::size_t> watches_{0};
  std::atomic<epoll_watch*> to_free_{nullptr};

  // The worker adds to this, and the monitor may flush it meanwhile.
  alignas(cache_line_size) spin_lock lock_;
  entry_list deferred_;

  // Only the thread that is polling or waiting uses these.
  const std::unique_ptr<call_ring> ring_;
  bool has_fetched_ = false;   // If so, poll() need not ask the kernel.
  bool only_flushed_ = false;  // If so, the next poll() must ask the kernel.
  bool has_pwait2_ = true;
  // Whether the host's wait may have left events in the kernel. They would give it no new edge.
  bool has_left_events_ = false;
  std::size_t fetched_ = 0;
  std::array<epoll_event, batch_size> events_;
};

}  // namespace

std::unique_ptr<io_driver> make_epoll_driver(std::unique_ptr<call_ring> ring) {
  return std::make_unique<epoll_driver>(std::move(ring));
}

}  // namespace forkline::detail
