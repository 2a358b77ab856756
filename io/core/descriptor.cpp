#include "io/core/descriptor.hpp"

#include "io/core/io_driver.hpp"

#include <utility>

#include "runtime/scheduler/worker.hpp"

namespace forkline::detail {
namespace {

/// Like io_driver::withdraw(), but also for an entry that waits for the blocking pool.
bool take_back(io_entry& entry) noexcept {
  if (entry.waits_in != nullptr) return entry.waits_in->withdraw(entry);
  return std::exchange(entry.progress, io_entry::stage::idle) == io_entry::stage::for_thread;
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
  if (request.is_exclusive && std::exchange(claimed_[request.is_output() ? 1 : 0], true)) {
    return admission::busy;
  }
  ++users_;
  operations_.push_back(entry);
  return admission::admitted;
}

admission descriptor::join_runtime() noexcept {
  if (runtime_ != nullptr) return admission::other_runtime;
  const auto* const io = dynamic_cast<io_driver*>(&worker::here().events.io);
  if (io == nullptr) return admission::no_driver;
  runtime_ = this_worker().owner;
  registry_ = io->registry;
  // This goes against the lock order. It cannot deadlock, because whoever holds the registry's lock
  // waits only for descriptors that are members already.
  registry_->add(*this);
  return admission::admitted;
}

bool descriptor::start_wait(io_entry& entry) noexcept {
  auto& io = static_cast<io_driver&>(worker::here().events.io);
  const readiness& side = side_of(entry.request);
  const spin_guard guard(lock_);
  if (is_closed()) return false;
  if (entry.needs_thread) {
    entry.waits_in = nullptr;
    entry.progress = io_entry::stage::for_thread;
    return true;
  }
  if (kind_ != descriptor_kind::file && !side.is_drained_at(side.events())) return false;
  entry.waits_in = &io;
  const int error = io.start_wait(entry);
  if (error != 0) entry.outcome = -error;
  return error == 0;
}

bool descriptor::withdraw(io_entry& entry) noexcept {
  const spin_guard guard(lock_);
  return take_back(entry);
}

io_entry* descriptor::take_for_thread() noexcept {
  const spin_guard guard(lock_);
  for (io_entry* entry = operations_.front(); entry != nullptr; entry = operations_.after(*entry)) {
    if (entry->waits_in == nullptr && take_back(*entry)) return entry;
  }
  return nullptr;
}

void descriptor::leave(io_entry& entry) noexcept {
  lock_.lock();
  operations_.remove(entry);
  if (entry.request.is_exclusive) claimed_[entry.request.is_output() ? 1 : 0] = false;
  if (entry.breaks_stream) is_broken_ = true;
  unlock_after_use();
}

bool descriptor::pin() noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return false;
  ++users_;
  return true;
}

void descriptor::unpin() noexcept {
  lock_.lock();
  unlock_after_use();
}

void descriptor::unlock_after_use() noexcept {
  const bool was_last = --users_ == 0 && is_closed();
  lock_.unlock();
  if (was_last && kind_ != descriptor_kind::borrowed) system_.close(fd_);
}

void descriptor::mark_closed(entry_list& withdrawn) noexcept {
  closed_.store(true, std::memory_order_relaxed);
  for (io_entry* entry = operations_.front(); entry != nullptr; entry = operations_.after(*entry)) {
    if (take_back(*entry)) withdrawn.push_back(*entry);
  }
  if (io_watch* const ended = std::exchange(watch, nullptr)) ended->home->deregister(*ended);
}

void descriptor::close() noexcept {
  lock_.lock();
  if (is_closed()) return lock_.unlock();
  entry_list withdrawn;
  mark_closed(withdrawn);
  ++users_;
  unlock_after_use();
  wake_all(withdrawn);
}

admission descriptor::disown() noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return admission::closed;
  if (users_ != 0) return admission::busy;
  entry_list none;
  mark_closed(none);
  return admission::admitted;
}

void descriptor::report(ready_events events) noexcept {
  entry_list ready;
  {
    const spin_guard guard(lock_);
    if (events.boundary) has_boundary_.store(true, std::memory_order_relaxed);
    if (events.input) sides_[0].add_event();
    if (events.output) sides_[1].add_event();
    for (auto* entry = operations_.front(); entry != nullptr; entry = operations_.after(*entry)) {
      if (entry->progress != io_entry::stage::waiting) continue;
      if (entry->request.is_output() ? events.output : events.input) {
        entry->progress = io_entry::stage::idle;
        entry->was_ready = true;
        ready.push_back(*entry);
      }
    }
  }
  wake_all(ready);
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
