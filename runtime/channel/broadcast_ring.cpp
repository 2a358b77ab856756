// The broadcast ring: a circular buffer of values and a queue of waiting readers. The queue's lock
// guards both, and also each reader's position.
//
// Values are numbered from 0, and a reader's position is the number of the value that it reads
// next. A writer never waits: it overwrites the oldest value, and a reader that had not read that
// value skips ahead. A reader queues only when it has read everything. So publishing or closing
// notifies every waiter, and does each one's read for it before unlocking. A woken reader already
// has its value, and a cancelled one has not moved.
#include <forkline/detail/channel/broadcast_ring.hpp>

#include <algorithm>
#include <atomic>
#include <vector>

namespace forkline::detail {

struct broadcast_ring {
  explicit broadcast_ring(std::size_t capacity) : values(capacity) {}
  ~broadcast_ring() {
    waiters.prepare_to_destroy("a closed broadcast ring had waiters: this is a bug in forkline");
  }

  // The caller of each of these functions holds the lock.

  shared_value& at(std::uint64_t position) noexcept { return values[position % values.size()]; }

  ring_item read(ring_reader& reader) noexcept {
    ring_item item;
    if (reader.is_waiting_) {
      item.outcome = ring_outcome::reader_is_busy;
    } else if (reader.position_ != end) {
      const std::uint64_t behind = end - reader.position_;
      item.outcome = ring_outcome::value;
      item.position = reader.position_;
      item.missed = behind > values.size() ? behind - values.size() : 0;
      item.value = at(item.position + item.missed);
      reader.position_ += item.missed + 1;
    } else if (is_closed.load(std::memory_order_relaxed)) {
      item.outcome = ring_outcome::closed;
    }
    return item;
  }

  /// Returns true if read() would find nothing.
  [[nodiscard]] bool must_wait(const ring_reader& reader) const noexcept {
    return !reader.is_waiting_ && reader.position_ == end &&
           !is_closed.load(std::memory_order_relaxed);
  }

  void notify_all(wait_queue::guard& locked) noexcept {
    while (auto* const waiting = locked.front<ring_request>()) {
      waiting->reader_->is_waiting_ = false;
      if (locked.notify_or_drop(*waiting)) waiting->item_ = read(*waiting->reader_);
    }
  }

  // Written under the queue's lock.
  wait_queue waiters;
  std::vector<shared_value> values;
  std::uint64_t end = 0;  // The number that the next value will have.
  std::atomic<bool> is_closed{false};

  // Written by any thread, without the lock.
  std::atomic<std::size_t> readers{0};
  std::atomic<std::size_t> writers{1};
};

broadcast_ring& ring_handle::checked_ring() const {
  if (!ring_) {
    throw_usage_error(
        "this end of a broadcast or watch is empty or moved from: copy it instead, or assign one "
        "from make_broadcast(), make_watch() or subscribe()");
  }
  return *ring_;
}

shared_value ring_handle::latest() const {
  const wait_queue::guard locked(checked_ring().waiters);
  return ring_->at(ring_->end - 1);
}

bool ring_handle::is_closed() const noexcept {
  // Acquire: pairs with the release in close(), for callers that do not hold the lock.
  return !ring_ || ring_->is_closed.load(std::memory_order_acquire);
}

ring_reader::ring_reader(const ring_reader& other) noexcept : ring_handle(other) {
  if (!ring_) return;
  const wait_queue::guard locked(ring_->waiters);
  ring_->readers.fetch_add(1, std::memory_order_relaxed);
  position_ = other.position_;
}

ring_reader::ring_reader(ring_reader&& other) noexcept {
  other.abort_if_waiting();
  ring_.swap(other.ring_);
  position_ = other.position_;
}

ring_reader& ring_reader::operator=(ring_reader other) noexcept {
  abort_if_waiting();
  ring_.swap(other.ring_);
  position_ = other.position_;
  return *this;
}

ring_reader::~ring_reader() {
  abort_if_waiting();
  if (ring_) ring_->readers.fetch_sub(1, std::memory_order_relaxed);
}

void ring_reader::abort_if_waiting() const noexcept {
  if (!ring_) return;
  const wait_queue::guard locked(ring_->waiters);
  if (is_waiting_) {
    abort_with(
        "a broadcast or watch receiver was moved, assigned to or destroyed while a task waited in "
        "its recv(): give that task a copy of its own");
  }
}

ring_item ring_reader::try_read() {
  const wait_queue::guard locked(checked_ring().waiters);
  return ring_->read(*this);
}

errc ring_reader::error_of(ring_outcome outcome) {
  if (outcome == ring_outcome::reader_is_busy) {
    throw_usage_error(
        "another task already waits in this broadcast or watch receiver's recv(): give each task a "
        "copy of its own");
  }
  return outcome == ring_outcome::closed ? errc::closed : errc::empty;
}

void ring_reader::rewind(std::uint64_t position) noexcept {
  const wait_queue::guard locked(ring_->waiters);
  position_ = std::min(position_, position);
}

ring_writer::ring_writer(std::size_t capacity) {
  if (capacity == 0 || capacity > std::vector<shared_value>().max_size()) {
    throw_usage_error(
        "make_broadcast: `capacity` must be at least 1, and cannot be unbounded: give the number "
        "of values by which a receiver may fall behind");
  }
  ring_ = std::make_shared<broadcast_ring>(capacity);
}

ring_writer::ring_writer(const ring_writer& other) noexcept : ring_handle(other) {
  if (ring_) ring_->writers.fetch_add(1, std::memory_order_relaxed);
}

ring_writer::~ring_writer() {
  // Release and acquire: the last writer pairs with the others, so it closes after their sends.
  if (ring_ && ring_->writers.fetch_sub(1, std::memory_order_acq_rel) == 1) close();
}

result<> ring_writer::publish(shared_value value) const {
  wait_queue::guard locked(checked_ring().waiters);
  if (is_closed()) return errc::closed;
  // The overwritten value goes into the parameter, which is destroyed after the lock is released.
  ring_->at(ring_->end++).swap(value);
  ring_->notify_all(locked);
  return {};
}

ring_reader ring_writer::subscribe() const {
  ring_reader reader;
  reader.ring_ = ring_;
  {
    const wait_queue::guard locked(checked_ring().waiters);
    ring_->readers.fetch_add(1, std::memory_order_relaxed);
    reader.position_ = ring_->end;
  }
  return reader;  // Moving a reader takes the lock.
}

std::size_t ring_writer::reader_count() const {
  return checked_ring().readers.load(std::memory_order_relaxed);
}

void ring_writer::close() const noexcept {
  if (!ring_) return;
  broadcast_ring& ring = *ring_;  // A thread that sees the channel closed may destroy *this.
  wait_queue::guard locked(ring.waiters);
  // Release: pairs with the acquire in is_closed().
  ring.is_closed.store(true, std::memory_order_release);
  ring.notify_all(locked);
}

bool ring_request::read_or_queue() noexcept {
  ring_ = reader_->ring_.get();
  if (ring_ == nullptr) {  // The receiver was moved from after recv() was called.
    item_.outcome = ring_outcome::closed;
    return as_case().try_win();
  }
  wait_queue::guard locked(ring_->waiters);
  if (!ring_->must_wait(*reader_)) {
    if (!as_case().try_win()) return false;
    item_ = ring_->read(*reader_);
    return true;
  }
  reader_->is_waiting_ = true;
  locked.push(*this);
  return false;
}

bool ring_request::withdraw() noexcept {
  if (ring_ == nullptr) return false;  // A case that lost, of a receiver that was moved from.
  return wait_queue::withdraw(&ring_->waiters, *this,
                              [this](wait_queue::guard&) { reader_->is_waiting_ = false; });
}

}  // namespace forkline::detail
