// A descriptor is the state that an I/O object, such as a socket, shares with its operations and
// with the drivers. Any thread may close it or report events on it while workers are using it.
//
// Closing. The kernel reuses descriptor numbers, and looks a number up only when it makes the call.
// If the number were closed just before an operation's call, that call could reach an unrelated
// socket. So the number stays open while it has users. A user is an operation that is about to make
// a call or is in one, or a pin, which is held for one plain system call. It counts itself in
// `users_` under the descriptor's lock, unless the descriptor is marked closed. An operation that
// waits in one of the descriptor's lists is not a user. close() sets the mark and wakes those. The
// last user to leave closes the number.
//
// Readiness. epoll reports each event only once, so an event that comes between a failed call and
// the wait must not be lost. Each direction counts its events, and remembers the count at which a
// call last found nothing to do. While the two are equal, a call would be wasted. An operation
// reads the count before its call, and remembers it if the call finds nothing. It then takes the
// lock, and waits only if no event has been counted since. The driver counts an event and wakes a
// waiter under the same lock. So an event either prevents the wait or finds the waiter.
//
// Several waiters. An event wakes only the oldest, so that one datagram does not wake a thousand
// receivers. That one either finds nothing to do, in which case nor would the others, or wakes the
// next as it leaves. A waiter that is pinned or on a strand is not relied on for that.
//
// Locks are taken in this order: a context of the cancellation tree, a registry (one worker's
// list of descriptors), a descriptor. The one exception is explained in join_runtime().
#pragma once

#include "io/core/io_driver.hpp"
#include "io/core/io_system.hpp"
#include "runtime/scheduler/fork_guard.hpp"

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/duration.hpp>

#include <atomic>
#include <type_traits>

namespace forkline::detail {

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

enum class file_fact : std::uint8_t {
  emptied = 1,   // It was truncated to nothing, so it can be slow to close.
  buffered = 2,  // It has no O_DIRECT.
};

enum class admission : std::uint8_t { admitted, closed, busy, other_runtime, real_in_simulation };

inline constexpr const char* real_in_simulation_message =
    "this I/O object was made outside the simulation, which does no real I/O: make it in one of "
    "the simulation's tasks";

[[nodiscard]] inline std::size_t side_index(const io_request& request) noexcept {
  return request.is_output() ? 1 : 0;
}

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
    return sides_[side_index(request)];
  }
  /// Returns true if a read that did not fill its buffer proves that there is nothing more to read.
  [[nodiscard]] bool short_read_drains() const noexcept {
    return kind_ == descriptor_kind::tcp && !has_boundary_.load(std::memory_order_relaxed);
  }

  // An operation calls enter(), then waits any number of times, then calls leave(). It makes these
  // calls on workers. It is a user after enter(), and must call resume() if it has ceased to be
  // one.
  [[nodiscard]] admission enter(io_entry& entry) noexcept;
  /// Returns true if the entry now waits, for readiness or for a thread. Otherwise the operation
  /// must try its call again, unless its outcome has been set to an error.
  [[nodiscard]] bool start_wait(io_entry& entry) noexcept;
  /// For an entry that is about to wait somewhere else.
  void pause(io_entry& entry) noexcept;
  /// Returns false if the descriptor has been closed.
  [[nodiscard]] bool resume(io_entry& entry) noexcept { return entry.is_user = pin(); }
  void leave(io_entry& entry) noexcept;

  /// Returns true if it has ended the entry's wait, and the caller must then wake it. Otherwise the
  /// entry has been woken, or will be when its call ends. Any thread may call this.
  [[nodiscard]] bool withdraw(io_entry& entry) noexcept;
  /// Takes the oldest entry that waits for the blocking pool, or returns null. The caller must wake
  /// that entry. Any thread may call this.
  [[nodiscard]] io_entry* take_for_thread() noexcept;

  // Any thread may call these. pin() keeps the number open until unpin(), and returns false if the
  // descriptor is closed already.
  [[nodiscard]] bool pin() noexcept;
  void unpin() noexcept;
  /// Makes a write that the calling worker has deferred, so that a shutdown cannot overtake it.
  void flush_writes() noexcept;
  void close() noexcept;
  /// Marks this as closed, but leaves the number open for the caller. Returns `admitted` on
  /// success, and otherwise `closed` or `busy`.
  [[nodiscard]] admission disown() noexcept;
  /// Moves the entries that should go on to `ready`, which the caller must wake. If `calls` is not
  /// null, a read that suits a ring goes there instead, and the caller must have its call made.
  void report(ready_events events, entry_list& ready, entry_list* calls) noexcept;
  /// Makes later writes fail, as a write_all() that stops partway does.
  void break_stream() noexcept;
  void note(file_fact fact) noexcept {
    facts_.fetch_or(static_cast<std::uint8_t>(fact), std::memory_order_relaxed);
  }
  [[nodiscard]] bool knows(file_fact fact) const noexcept {
    return (load_relaxed(facts_) & static_cast<std::uint8_t>(fact)) != 0;
  }
  void forget_facts() noexcept { facts_.store(0, std::memory_order_relaxed); }

  /// No accept or connect is tried before this time.
  std::atomic<time_point> retry_at{time_point()};
  io_watch* watch = nullptr;  // The drivers use this, with the lock held.

private:
  friend descriptor_registry;

  [[nodiscard]] admission join_runtime() noexcept;
  void mark_closed(entry_list& withdrawn) noexcept;
  [[nodiscard]] entry_list& list_of(const io_entry& entry) noexcept;
  void wake_next(std::size_t side, entry_list& ready) noexcept;
  [[nodiscard]] bool has_only_brief_users() const noexcept;
  void unlock_after_use() noexcept;

  io_system& system_;
  std::array<readiness, 2> sides_;
  std::atomic<std::uint32_t> references_{0};
  const int fd_;
  const descriptor_kind kind_;
  std::atomic<std::uint8_t> facts_{0};

  spin_lock lock_;
  // Written under the lock.
  std::atomic<bool> closed_{false};
  std::atomic<bool> has_boundary_{false};
  // Guarded by the lock.
  bool is_broken_ = false;  // A write_all() stopped partway.
  std::array<bool, 2> claimed_{};
  std::uint32_t users_ = 0;
  std::uint32_t operations_ = 0;
  std::array<entry_list, 2> for_readiness_;
  entry_list for_thread_;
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

  const fork_guard process;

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
  if (target) target->flush_writes();
  if (!target || !target->pin()) return errc::closed;
  result<T> returned = (target->system().*call)(target->fd(), arguments...);
  target->unpin();
  return returned;
}

}  // namespace forkline::detail
