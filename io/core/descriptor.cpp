#include "io/core/descriptor.hpp"

#include "io/core/io_driver.hpp"

#include <unistd.h>

#include <utility>

namespace forkline::detail {
namespace {

/// As io_driver::withdraw(), whatever the entry waits for.
bool take_back(io_entry& entry) noexcept {
  if (entry.enlisted_with != nullptr) return entry.enlisted_with->withdraw(entry);
  return std::exchange(entry.progress, io_entry::stage::idle) == io_entry::stage::for_thread;
}

}  // namespace

void descriptor::drop() noexcept {
  // Release and acquire: every use by another holder comes before the deletion.
  if (references_.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  if (registry_) registry_->remove(*this);
  delete this;
}

admission descriptor::enter(io_entry& entry) noexcept {
  const io_request& request = entry.request;
  const spin_guard guard(lock_);
  // First, because a later runtime may have the address of the one that closed this.
  if (is_closed()) return admission::closed;
  if (runtime_ != this_worker().owner) [[unlikely]] {
    if (const admission joined = join_runtime(); joined != admission::admitted) return joined;
  }
  if (is_broken_ && request.is_exclusive && request.is_output()) return admission::closed;
  if (request.is_exclusive && std::exchange(claimed_[request.is_output() ? 1 : 0], true)) {
    return admission::busy;
  }
  ++users_;
  operations_.push(entry);
  return admission::admitted;
}

admission descriptor::join_runtime() noexcept {
  if (runtime_ != nullptr) return admission::other_runtime;
  const auto* const io = dynamic_cast<io_driver*>(&current_driver());
  if (io == nullptr) return admission::no_driver;
  runtime_ = this_worker().owner;
  registry_ = io->registry();
  // Against the lock order, but the registry's holder cannot be waiting for a non-member.
  registry_->add(*this);
  return admission::admitted;
}

bool descriptor::enlist(io_entry& entry) noexcept {
  auto& io = static_cast<io_driver&>(current_driver());
  const readiness& side = side_of(entry.request);
  const spin_guard guard(lock_);
  if (is_closed()) return false;
  if (entry.needs_thread) {
    entry.enlisted_with = nullptr;
    entry.progress = io_entry::stage::for_thread;
    return true;
  }
  if (kind_ != descriptor_kind::file && !side.is_drained_at(side.events())) return false;
  entry.enlisted_with = &io;
  const int error = io.enlist(entry);
  if (error != 0) entry.outcome = -error;
  return error == 0;
}

bool descriptor::withdraw(io_entry& entry) noexcept {
  const spin_guard guard(lock_);
  return take_back(entry);
}

io_entry* descriptor::take_for_thread() noexcept {
  const spin_guard guard(lock_);
  for (io_entry* entry = operations_.first(); entry != nullptr; entry = operations_.after(*entry)) {
    if (entry->enlisted_with == nullptr && take_back(*entry)) return entry;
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
  if (was_last && kind_ != descriptor_kind::borrowed) ::close(fd_);
}

void descriptor::mark_closed(driver_list& withdrawn) noexcept {
  closed_.store(true, std::memory_order_relaxed);
  for (io_entry* entry = operations_.first(); entry != nullptr; entry = operations_.after(*entry)) {
    if (take_back(*entry)) withdrawn.push(*entry);
  }
  if (io_watch* const ended = std::exchange(watch, nullptr)) ended->home->deregister(*ended);
}

void descriptor::close() noexcept {
  lock_.lock();
  if (is_closed()) return lock_.unlock();
  driver_list withdrawn;
  mark_closed(withdrawn);
  ++users_;
  unlock_after_use();
  withdrawn.wake_all();
}

admission descriptor::disown() noexcept {
  const spin_guard guard(lock_);
  if (is_closed()) return admission::closed;
  if (users_ != 0) return admission::busy;
  driver_list none;
  mark_closed(none);
  return admission::admitted;
}

void descriptor::report(ready_events events) noexcept {
  driver_list ready;
  {
    const spin_guard guard(lock_);
    if (events.boundary) has_boundary_.store(true, std::memory_order_relaxed);
    if (events.input) sides_[0].add_event();
    if (events.output) sides_[1].add_event();
    for (auto* entry = operations_.first(); entry != nullptr; entry = operations_.after(*entry)) {
      if (entry->progress != io_entry::stage::waiting) continue;
      if (entry->request.is_output() ? events.output : events.input) {
        entry->progress = io_entry::stage::idle;
        entry->was_ready = true;
        ready.push(*entry);
      }
    }
  }
  ready.wake_all();
}

void descriptor_registry::add(descriptor& member) noexcept {
  const spin_guard guard(lock_);
  member.next_ = std::exchange(first_, &member);
  if (member.next_ != nullptr) member.next_->previous_ = &member;
}

void descriptor_registry::remove(descriptor& member) noexcept {
  const spin_guard guard(lock_);
  (member.previous_ != nullptr ? member.previous_->next_ : first_) = member.next_;
  if (member.next_ != nullptr) member.next_->previous_ = member.previous_;
}

void descriptor_registry::close_all() noexcept {
  // A member whose last reference has gone waits in remove(), so none is deleted meanwhile.
  const spin_guard guard(lock_);
  for (descriptor* member = first_; member != nullptr; member = member->next_) member->close();
}

}  // namespace forkline::detail
