// The state that an I/O object shares with its operations and with the drivers.
//
// Closing. The kernel resolves a number when it makes the call, and close(2) cancels nothing. So
// close() only refuses new users and withdraws the waiting ones; whoever leaves last closes the
// number. No call and no completion can therefore reach a later owner of that number.
//
// Readiness. Each direction counts the events that epoll reported, and remembers the count at which
// a call last found nothing to do. While the two are equal, a call would be wasted. An operation
// reads the count before its call, and compares again under the lock before it waits; events are
// counted under that lock. So an event either prevents the wait or finds the waiter. io_uring
// counts no events and needs none, because it looks at the descriptor itself.
//
// Locks are taken in this order: a context, the registry, a descriptor, a ring's lists.
#pragma once

#include "io/core/affinity.hpp"
#include "io/core/io_system.hpp"

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/duration.hpp>

#include <atomic>
#include <type_traits>

namespace forkline::detail {

class descriptor_registry;
class worker;
struct io_watch;

/// A list that a driver keeps, or a list of entries that are about to be woken.
using entry_list = intrusive_list<io_entry, &io_entry::in_driver>;

/// Empties the list. The caller holds no lock, because waking may make a system call.
inline void wake_all(entry_list& entries) noexcept {
  while (io_entry* const entry = entries.pop_front()) entry->wake();
}

/// Whether a call in one direction is worth making.
class readiness {
public:
  /// Acquire: pairs with add_event(), so that the reader of a count also sees `has_boundary_`.
  [[nodiscard]] std::uint32_t events() const noexcept {
    return events_.load(std::memory_order_acquire);
  }
  [[nodiscard]] bool is_drained_at(std::uint32_t count) const noexcept {
    return drained_at_.load(std::memory_order_relaxed) == count;
  }
  /// `count` was read before the call. A stale one costs only a wasted call.
  void mark_drained(std::uint32_t count) noexcept {
    drained_at_.store(count, std::memory_order_relaxed);
  }
  void mark_ready() noexcept { mark_drained(events() - 1); }
  /// With the descriptor locked.
  void add_event() noexcept { events_.store(events() + 1, std::memory_order_release); }

private:
  std::atomic<std::uint32_t> events_{1};
  std::atomic<std::uint32_t> drained_at_{0};
};

/// What epoll reported.
struct ready_events {
  bool input;
  bool output;
  bool boundary;  // The end, an error or urgent data: a read may stop short of it.
};

enum class admission : std::uint8_t { admitted, closed, busy, other_runtime, no_driver };

/// Aligned, so that connections on different workers share no cache line.
class alignas(cache_line_size) descriptor {
public:
  descriptor(io_system& system, int fd, descriptor_kind kind) noexcept
      : system_(system), fd_(fd), kind_(kind) {}

  void retain() noexcept { references_.fetch_add(1, std::memory_order_relaxed); }
  void drop() noexcept;

  [[nodiscard]] io_system& system() const noexcept { return system_; }
  /// Valid for an admitted operation, and under a pin.
  [[nodiscard]] int fd() const noexcept { return fd_; }
  [[nodiscard]] descriptor_kind kind() const noexcept { return kind_; }
  [[nodiscard]] bool is_closed() const noexcept { return closed_.load(std::memory_order_relaxed); }
  [[nodiscard]] readiness& side_of(const io_request& request) noexcept {
    return sides_[request.is_output() ? 1 : 0];
  }
  /// Whether a read that did not fill its buffer has left nothing to report.
  [[nodiscard]] bool short_read_drains() const noexcept {
    return kind_ == descriptor_kind::tcp && !has_boundary_.load(std::memory_order_relaxed);
  }

  // An operation's life, on a worker: enter(), any number of waits, leave().
  [[nodiscard]] admission enter(io_entry& entry) noexcept;
  /// False if it must look again instead of waiting, or has an error as its outcome.
  [[nodiscard]] bool start_wait(io_entry& entry) noexcept;
  /// Any thread. As io_driver::withdraw().
  [[nodiscard]] bool withdraw(io_entry& entry) noexcept;
  /// Any thread. The oldest entry that waits for a thread, which the caller must wake; or null.
  [[nodiscard]] io_entry* take_for_thread() noexcept;
  void leave(io_entry& entry) noexcept;

  // Any thread.
  [[nodiscard]] bool pin() noexcept;
  void unpin() noexcept;
  void close() noexcept;
  /// Closes this but not the number. Gives `admitted` on success, else `closed` or `busy`.
  [[nodiscard]] admission disown() noexcept;
  void report(ready_events events) noexcept;

  /// No accept or connect is tried before this time.
  std::atomic<time_point> retry_at{time_point()};
  // The drivers', guarded by the lock.
  affinity<worker> placement;
  io_watch* watch = nullptr;

private:
  friend descriptor_registry;

  [[nodiscard]] admission join_runtime() noexcept;
  void mark_closed(entry_list& withdrawn) noexcept;
  void unlock_after_use() noexcept;

  io_system& system_;
  const int fd_;
  const descriptor_kind kind_;
  std::atomic<std::uint32_t> references_{0};
  std::array<readiness, 2> sides_;

  spin_lock lock_;
  // Written under the lock.
  std::atomic<bool> closed_{false};
  std::atomic<bool> has_boundary_{false};
  // Guarded by the lock.
  bool is_broken_ = false;  // A write_all() stopped partway.
  std::array<bool, 2> claimed_{};
  std::uint32_t users_ = 0;  // Operations and pins.
  intrusive_list<io_entry, &io_entry::in_descriptor> operations_;
  const executor* runtime_ = nullptr;
  std::shared_ptr<descriptor_registry> registry_;

  // Guarded by the registry's lock.
  list_link<descriptor> in_registry_{};
};

/// The descriptors that belong to one runtime. They keep it alive, and it holds nothing else.
class descriptor_registry {
public:
  void add(descriptor& member) noexcept;
  void remove(descriptor& member) noexcept;
  /// When no operation is left.
  void close_all() noexcept;

private:
  spin_lock lock_;
  intrusive_list<descriptor, &descriptor::in_registry_> members_;
};

/// Calls a member of the descriptor's io_system, from any thread. The descriptor is pinned
/// meanwhile, so its number cannot be closed and reused. If it is closed already, or `target` is
/// empty, the result is errc::closed.
template <class T, class... P>
result<T> call_pinned(const descriptor_ref& target,
                      result<T> (io_system::*call)(int, P...) noexcept,
                      std::type_identity_t<P>... arguments) noexcept {
  if (!target || !target->pin()) return errc::closed;
  result<T> returned = (target->system().*call)(target->fd(), arguments...);
  target->unpin();
  return returned;
}

}  // namespace forkline::detail
