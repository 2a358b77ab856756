// A descriptor is the state that an I/O object, such as a socket, shares with its operations and
// with the drivers. Any thread may close it or report events on it while workers are using it.
//
// Closing. The kernel reuses descriptor numbers, looks a number up only when it makes the call, and
// cancels nothing in close(2). If the number were closed while an operation still used it, that
// operation could reach an unrelated socket. So the number stays open while it has users. A user is
// an operation, or a pin, which is held for one plain system call on any thread. It counts itself
// in `users_` under the descriptor's lock, unless the descriptor is marked closed. close() sets
// that mark and withdraws the waiting operations. The last user to leave closes the number.
//
// Readiness. epoll reports each event only once, so an event that comes between a failed call and
// the wait must not be lost. Each direction counts its events, and remembers the count at which a
// call last found nothing to do. While the two are equal, a call would be wasted. An operation
// reads the count before its call, and remembers it if the call finds nothing. It then takes the
// lock, and waits only if no event has been counted since. The driver counts an event and wakes the
// waiters under the same lock. So an event either prevents the wait or finds the waiter. The
// io_uring driver counts no events and needs none, because the kernel checks the descriptor when it
// takes a request.
//
// Locks are taken in this order: a context of the cancellation tree, a registry (one worker's
// list of descriptors), a descriptor, and the lists of an io_uring driver. The one exception is
// explained in join_runtime().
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

/// Tracks whether a call in one direction is worth making. "Drained" means that it is not.
class readiness {
public:
  /// Acquire: pairs with the release in add_event(), so that whoever reads a count also sees
  /// `has_boundary_`.
  [[nodiscard]] std::uint32_t events() const noexcept {
    return events_.load(std::memory_order_acquire);
  }
  [[nodiscard]] bool is_drained_at(std::uint32_t count) const noexcept {
    return drained_at_.load(std::memory_order_relaxed) == count;
  }
  /// `count` is what events() returned before the call. A stale count costs only a wasted call.
  void mark_drained(std::uint32_t count) noexcept {
    drained_at_.store(count, std::memory_order_relaxed);
  }
  void mark_ready() noexcept { mark_drained(events() - 1); }
  /// The caller holds the descriptor's lock.
  void add_event() noexcept { events_.store(events() + 1, std::memory_order_release); }

private:
  std::atomic<std::uint32_t> events_{1};
  std::atomic<std::uint32_t> drained_at_{0};
};

/// What epoll reported.
struct ready_events {
  bool input;
  bool output;
  bool boundary;  // End of stream, an error or urgent data. A read may stop short of these.
};

enum class admission : std::uint8_t { admitted, closed, busy, other_runtime, no_driver };

/// It is aligned so that connections on different workers share no cache line.
class alignas(cache_line_size) descriptor {
public:
  descriptor(io_system& system, int fd, descriptor_kind kind) noexcept
      : system_(system), fd_(fd), kind_(kind) {}

  void retain() noexcept { references_.fetch_add(1, std::memory_order_relaxed); }
  void drop() noexcept;

  [[nodiscard]] io_system& system() const noexcept { return system_; }
  /// Once another thread can close the descriptor, the number may be used only between enter() and
  /// leave(), or between pin() and unpin().
  [[nodiscard]] int fd() const noexcept { return fd_; }
  [[nodiscard]] descriptor_kind kind() const noexcept { return kind_; }
  [[nodiscard]] bool is_closed() const noexcept { return closed_.load(std::memory_order_relaxed); }
  [[nodiscard]] readiness& side_of(const io_request& request) noexcept {
    return sides_[request.is_output() ? 1 : 0];
  }
  /// Returns true if a read that did not fill its buffer proves that there is nothing more to read.
  [[nodiscard]] bool short_read_drains() const noexcept {
    return kind_ == descriptor_kind::tcp && !has_boundary_.load(std::memory_order_relaxed);
  }

  // An operation calls enter(), then waits any number of times, then calls leave(). It makes these
  // calls on workers.
  [[nodiscard]] admission enter(io_entry& entry) noexcept;
  /// Returns true if the entry now waits. Otherwise the operation must try its call again, unless
  /// its outcome has been set to an error.
  [[nodiscard]] bool start_wait(io_entry& entry) noexcept;
  /// Any thread may call this. It returns what io_driver::withdraw() does.
  [[nodiscard]] bool withdraw(io_entry& entry) noexcept;
  /// Takes the oldest entry that waits for the blocking pool, or returns null. The caller must wake
  /// that entry. Any thread may call this.
  [[nodiscard]] io_entry* take_for_thread() noexcept;
  void leave(io_entry& entry) noexcept;

  // Any thread may call these. pin() keeps the number open until unpin(), and returns false if the
  // descriptor is closed already.
  [[nodiscard]] bool pin() noexcept;
  void unpin() noexcept;
  void close() noexcept;
  /// Marks this as closed, but leaves the number open for the caller. Returns `admitted` on
  /// success, and otherwise `closed` or `busy`.
  [[nodiscard]] admission disown() noexcept;
  void report(ready_events events) noexcept;

  /// No accept or connect is tried before this time.
  std::atomic<time_point> retry_at{time_point()};
  // The drivers use these, with the lock held.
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

static_assert(sizeof(descriptor) <= 128, "every idle connection pays for a descriptor");

/// Lists descriptors, so that they can be closed when their runtime ends. Each worker has its own,
/// so that opening and closing connections on different workers takes no common lock. Descriptors
/// may outlive the runtime, so they share ownership of the registry, which holds nothing else.
class alignas(cache_line_size) descriptor_registry {
public:
  void add(descriptor& member) noexcept;
  void remove(descriptor& member) noexcept;
  /// Call this only when no operation is left.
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
