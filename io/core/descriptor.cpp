#include "io/core/descriptor.hpp"

#include <utility>

#include "io/core/driver_of.hpp"
#include "runtime/base/backoff.hpp"
#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {
namespace {

io_entry* take_oldest(entry_list& waiting) noexcept {
  io_entry* const entry = waiting.pop_front();
  if (entry != nullptr) entry->is_listed = false;
  return entry;
}

}  // namespace

void descriptor::drop() noexcept {
  // Release and acquire: every other holder's use of the descriptor happens before the deletion.
  if (references_.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  if (registry_) registry_->remove(*this);
  delete this;
}

admission descriptor::enter(io_entry& entry) noexcept {
  const io_request& request = entry.request;
  const spin_guard guard(lock_);
  // This check comes first, because a later runtime may have the address of the one that closed
  // this descriptor.
  if (is_closed()) return admission::closed;
  if (runtime_ != this_worker().owner) [[unlikely]] {
    if (const admission joined = join_runtime(); joined != admission::admitted) return joined;
  }
  if (is_broken_ && request.is_exclusive && request.is_output()) return admission::closed;
  if (request.is_exclusive && std::exchange(claimed_[side_index(request)], true)) {
    return admission::busy;
  }
  ++users_;
  ++operations_;
  entry.is_user = true;
  return admission::admitted;
}

admission descriptor::join_runtime() noexcept {
  if (runtime_ != nullptr) return admission::other_runtime;
  if (system_.is_simulated() != in_simulation()) {
    return in_simulation() ? admission::real_in_simulation : admission::other_runtime;
  }
  runtime_ = this_worker().owner;
  registry_ = driver_of(worker::here()).registry;
  // This goes against the lock order. It cannot deadlock, because whoever holds the registry's lock
  // waits only for descriptors that are members already.
  registry_->add(*this);
  return admission::admitted;
}

entry_list& descriptor::list_of(const io_entry& entry) noexcept {
  if (entry.via == io_entry::route::thread) return for_thread_;
  return for_readiness_[side_index(entry.request)];
}

bool descriptor::start_wait(io_entry& entry) noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return false;
  if (entry.via == io_entry::route::readiness) {
    readiness& side = side_of(entry.request);
    if (!side.is_drained_at(side.events())) return false;
    if (const int error = driver_of(worker::here()).watch(*this, entry.request.is_output())) {
      side.mark_ready();  // No event will come to say so.
      entry.outcome = -error;
      return false;
    }
  }
  --users_;
  entry.is_user = false;
  entry.is_listed = true;
  list_of(entry).push_back(entry);
  return true;
}

void descriptor::pause(io_entry& entry) noexcept {
  entry.is_user = false;
  unpin();
}

bool descriptor::withdraw(io_entry& entry) noexcept {
  const spin_guard guard(lock_);
  if (!entry.is_listed) return false;
  entry.is_listed = false;
  list_of(entry).remove(entry);
  return true;
}

io_entry* descriptor::take_for_thread() noexcept {
  const spin_guard guard(lock_);
  io_entry* const entry = take_oldest(for_thread_);
  if (entry != nullptr) {
    entry->is_user = true;
    ++users_;
  }
  return entry;
}

void descriptor::leave(io_entry& entry) noexcept {
  const std::size_t side = side_index(entry.request);
  entry_list next;
  lock_.lock();
  --operations_;
  if (entry.request.is_exclusive) claimed_[side] = false;
  if (entry.breaks_stream) is_broken_ = true;
  if (!for_readiness_[side].empty() && !sides_[side].is_drained_at(sides_[side].events())) {
    wake_next(side, next);
  }
  entry.is_user ? unlock_after_use() : lock_.unlock();
  wake_all(next);
}

void descriptor::wake_next(std::size_t side, entry_list& ready) noexcept {
  while (io_entry* const entry = take_oldest(for_readiness_[side])) {
    entry->was_ready = true;
    ready.push_back(*entry);
    // A task that is pinned or on a strand may be unable to run for long, so the next is woken too.
    if (for_readiness_[side].empty() || !entry->where->nearest_scope->place.is_exclusive()) return;
  }
}

bool descriptor::pin() noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return false;
  ++users_;
  return true;
}

void descriptor::flush_writes() noexcept {
  if (this_worker().owner == nullptr || !worker::here().events.io.has_deferred_calls()) return;
  lock_.lock();
  const bool has_writer = claimed_[1];
  lock_.unlock();
  if (has_writer) worker::here().flush_io(steady_now_ns());
}

void descriptor::unpin() noexcept {
  lock_.lock();
  unlock_after_use();
}

void descriptor::unlock_after_use() noexcept {
  const bool was_last = --users_ == 0 && is_closed();
  lock_.unlock();
  if (!was_last || kind_ == descriptor_kind::borrowed) return;
  if (kind_ != descriptor_kind::file) return system_.close(fd_);
  system_.close_file(fd_, knows(file_fact::emptied));
}

void descriptor::mark_closed(entry_list& withdrawn) noexcept {
  closed_.store(true, std::memory_order_relaxed);
  for (entry_list* const waiting : {&for_readiness_[0], &for_readiness_[1], &for_thread_}) {
    while (io_entry* const entry = take_oldest(*waiting)) withdrawn.push_back(*entry);
  }
  if (io_watch* const ended = std::exchange(watch, nullptr)) ended->home->deregister(*ended);
}

/// A stream's reads and writes may be in a ring or on a thread. Every other user of a socket is a
/// running thread that makes one call which cannot block. After a fork(), that thread is missing.
bool descriptor::has_only_brief_users() const noexcept {
  return (is_socket(kind_) || kind_ == descriptor_kind::borrowed) && !claimed_[0] && !claimed_[1] &&
         registry_ && !registry_->process.in_child();
}

void descriptor::close() noexcept {
  entry_list withdrawn;
  lock_.lock();
  // The first caller closes the number, or leaves that to the last user. Any other only waits.
  const bool is_first = !is_closed();
  if (is_first) {
    mark_closed(withdrawn);
    ++users_;
  }
  // The caller may bind the port again, or close a borrowed number, as soon as this returns.
  for (backoff delay; users_ > (is_first ? 1 : 0) && has_only_brief_users(); lock_.lock()) {
    lock_.unlock();
    delay.wait();
  }
  is_first ? unlock_after_use() : lock_.unlock();
  wake_all(withdrawn);
}

admission descriptor::disown() noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return admission::closed;
  if (users_ != 0 || operations_ != 0) return admission::busy;
  entry_list none;
  mark_closed(none);
  return admission::admitted;
}

void descriptor::report(ready_events events, entry_list& ready, entry_list* calls) noexcept {
  const spin_guard guard(lock_);
  if (events.boundary) has_boundary_.store(true, std::memory_order_relaxed);
  if (events.output) {
    sides_[1].add_event();
    wake_next(1, ready);
  }
  if (!events.input) return;
  sides_[0].add_event();
  io_entry* const reader = for_readiness_[0].front();
  if (calls == nullptr || reader == nullptr || !suits_batch(kind_, reader->request)) {
    return wake_next(0, ready);
  }
  // When the reader runs, it marks the side as ready again unless the read has emptied the socket.
  sides_[0].mark_drained(sides_[0].events());
  reader->via = io_entry::route::ring;
  reader->was_ready = reader->is_user = true;
  ++users_;
  calls->push_back(*take_oldest(for_readiness_[0]));
}

void descriptor::break_stream() noexcept {
  const spin_guard guard(lock_);
  is_broken_ = true;
}

void descriptor_registry::add(descriptor& member) noexcept {
  const spin_guard guard(lock_);
  members_.push_front(member);
}

void descriptor_registry::remove(descriptor& member) noexcept {
  const spin_guard guard(lock_);
  members_.remove(member);
}

void descriptor_registry::close_all() noexcept {
  // A member that loses its last reference waits for this lock in remove(), so none is deleted
  // during the loop.
  const spin_guard guard(lock_);
  for (auto* each = members_.front(); each != nullptr; each = members_.after(*each)) each->close();
}

}  // namespace forkline::detail
