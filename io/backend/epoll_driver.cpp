// The epoll driver, which works on every kernel. Each worker has its own epoll instance.
//
// A descriptor is registered, edge-triggered, with the instance of its home worker (see
// io/core/affinity.hpp). An event only wakes operations, which then make their own system calls. So
// any thread can collect a worker's events, whatever that worker is stuck in.
//
// A fetched event points at the descriptor's epoll_watch, which another thread may be deregistering
// at that moment. The watch must outlive every event that points at it. So deregister() removes it
// from the kernel, after which no new event names it, and then pushes it on the stack `to_free_`.
// The polling thread frees that stack only after it has dispatched every event fetched so far.
#include "io/backend/drivers.hpp"

#include "io/backend/waker.hpp"
#include "io/core/descriptor.hpp"
#include "runtime/base/prefetch.hpp"
#include "runtime/scheduler/fork_guard.hpp"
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
  int fd;                  // It is a duplicate if the descriptor is borrowed.
  std::uint32_t interest;  // Guarded by the descriptor's lock.
  epoll_watch* next_to_free = nullptr;
};

/// The most events to fetch in one system call. A worker handles about this many between two polls,
/// so their sockets and tasks are still in its cache. The kernel hands out the rest in rotation, so
/// none starves.
constexpr int batch_size = 64;
/// This limits catch_up(), so that sockets that keep becoming ready cannot hold up the timers.
constexpr int most_batches_at_once = 16;

constexpr std::uint32_t input_events = EPOLLIN | EPOLLRDHUP | EPOLLPRI;
constexpr std::uint32_t failure_events = EPOLLHUP | EPOLLERR;

class alignas(cache_line_size) epoll_driver final : public io_driver {
public:
  epoll_driver() {
    if (const int error = control(EPOLL_CTL_ADD, waker_.fd(), EPOLLIN, nullptr)) {
      throw std::system_error(errno_code(error), "forkline: epoll_ctl");
    }
  }
  ~epoll_driver() override { free_deregistered(); }

  void poll() noexcept override { poll_batches(1); }

  void wait(std::int64_t deadline_ns) noexcept override {
    if (fetched_ > 0) return;
    if (waker_.begin_sleep()) {
      deadline_ns == no_deadline ? fetch(-1) : fetch_within(time_until(deadline_ns));
    }
    waker_.end_sleep();
  }

  void wake() noexcept override { waker_.wake(); }
  void catch_up() noexcept override { poll_batches(most_batches_at_once); }
  void drain() noexcept override {}  // The kernel never holds a buffer under epoll.
  bool handles_files() const noexcept override { return false; }

  int start_wait(io_entry& entry) noexcept override {
    const std::uint32_t wanted = entry.request.is_output() ? EPOLLOUT : input_events;
    descriptor& target = *entry.target.get();
    static_cast<void>(target.placement.choose(worker::here()));
    const int error = target.watch == nullptr ? add_watch(target, wanted) : update(target, wanted);
    if (error == 0) entry.progress = io_entry::stage::waiting;
    return error;
  }

  bool withdraw(io_entry& entry) noexcept override {
    return std::exchange(entry.progress, io_entry::stage::idle) == io_entry::stage::waiting;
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
    const int fd = is_borrowed ? ::fcntl(target.fd(), F_DUPFD_CLOEXEC, 0) : target.fd();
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
    target.watch = watch;
    return 0;
  }

  int update(descriptor& target, std::uint32_t wanted) noexcept {
    auto& watch = static_cast<epoll_watch&>(*target.watch);
    auto& home = static_cast<epoll_driver&>(*watch.home);
    const std::uint32_t interest = watch.interest | wanted;
    const bool has_moved = &home != this && target.placement.is_home(worker::here());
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
    for (const epoll_event& event : fetched) {
      const auto* const watch = static_cast<const epoll_watch*>(event.data.ptr);
      // This is the waker. Each write is an edge, so it is never read.
      if (watch == nullptr) continue;
      watch->target->report({
          .input = (event.events & (input_events | failure_events)) != 0,
          .output = (event.events & (EPOLLOUT | failure_events)) != 0,
          .boundary = (event.events & (EPOLLRDHUP | EPOLLPRI | failure_events)) != 0,
      });
    }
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

  // Only the thread that is polling or waiting uses these.
  alignas(cache_line_size) bool has_fetched_ = false;  // If so, poll() need not ask the kernel.
  bool has_pwait2_ = true;
  std::size_t fetched_ = 0;
  std::array<epoll_event, batch_size> events_;
};

}  // namespace

std::unique_ptr<io_driver> make_epoll_driver() { return std::make_unique<epoll_driver>(); }

}  // namespace forkline::detail
