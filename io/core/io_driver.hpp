// What I/O operations need from a driver. What the scheduler needs is in its base class.
#pragma once

#include "io/core/io_system.hpp"
#include "runtime/scheduler/driver.hpp"

#include <memory>

namespace forkline::detail {

class descriptor_registry;
class io_driver;

/// A suspended entry is in at most one list: its descriptor's, its driver's, or one that is about
/// to be woken.
using entry_list = intrusive_list<io_entry, &io_entry::in_list>;

/// Empties the list. The caller holds no descriptor's lock, because waking may make a system call.
inline void wake_all(entry_list& entries) noexcept {
  while (io_entry* const entry = entries.pop_front()) entry->wake();
}

/// A batch saves a system call for each member, which counts for nothing beside copying more than
/// this. A batch of larger calls would only push its own data out of the cache.
inline constexpr std::size_t largest_batched_call = 32 << 10;

/// Whether the request may share one system call with those of other sockets.
[[nodiscard]] inline bool suits_batch(descriptor_kind kind, const io_request& request) noexcept {
  return (request.action == io_action::read || request.action == io_action::write) &&
         is_socket(kind) && request.is_exclusive && request.size != 0 &&
         request.size <= largest_batched_call && request.offset == io_request::current_position;
}

/// A descriptor's lasting registration with a driver.
struct io_watch {
  io_driver* home;
};

class io_driver : public driver {
public:
  /// Sees to it that some worker's driver will report the next event in this direction. Returns 0
  /// or an errno. The driver's own worker calls this, with the descriptor locked.
  [[nodiscard]] virtual int watch(descriptor& target, bool is_output) noexcept = 0;

  /// Ends a registration. Any thread may call this, with the descriptor locked and its number still
  /// open.
  virtual void deregister(io_watch& watch) noexcept = 0;

  /// Puts the entry's call in the next batch for the ring. The entry is woken with the result, or
  /// with -EAGAIN if the call was not made. The driver's own worker calls this, if `has_ring` or
  /// after `outcome_for_driver`.
  virtual void defer(io_entry& entry) noexcept = 0;

  // These are set before the workers start.
  bool has_ring = false;
  /// The descriptors that were first awaited on this driver's worker.
  std::shared_ptr<descriptor_registry> registry;

  /// The number of the last time slice that began with the result of a batched read. Only the
  /// worker uses it.
  std::uint64_t replying_slice = 0;
};

}  // namespace forkline::detail
