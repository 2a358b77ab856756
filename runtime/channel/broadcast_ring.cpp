// A feed: a ring of values and one wait queue, under that queue's lock.
//
// Values are numbered from 0, and a reader's position is the number that it reads next. It waits
// only at the end, so publishing serves every waiter, and reads for it.
#include <forkline/detail/channel/broadcast_ring.hpp>

#include <algorithm>
#include <atomic>
#include <vector>

namespace forkline::detail {

class broadcast_ring {
public:
  explicit broadcast_ring(std::size_t capacity) : values_(capacity) {}
  broadcast_ring(const broadcast_ring&) = delete;
  broadcast_ring& operator=(const broadcast_ring&) = delete;
  ~broadcast_ring() { waiters_.retire("a closed feed had waiters: this is a bug in forkline"); }

  /// Leaves in `value` what the caller must destroy: the value that it displaced, or itself.
  bool publish(shared_value& value) noexcept {
    wait_queue::section held(waiters_);
    if (is_closed()) return false;
    at(end_++).swap(value);
    notify_all(held);
    return true;
  }

  void close() noexcept {
    wait_queue::section held(waiters_);
    // Release: pairs with the acquire in is_closed(), for those who ask without the lock.
    is_closed_.store(true, std::memory_order_release);
    notify_all(held);
  }
  [[nodiscard]] bool is_closed() const noexcept {
    return is_closed_.load(std::memory_order_acquire);
  }

  /// False if there is nothing to read. Then it queues `waiting`, unless that is null.
  bool read(ring_reader& reader, ring_item& item, ring_request* waiting) noexcept {
    wait_queue::section held(waiters_);
    if (reader.is_waiting_) {
      item.outcome = ring_outcome::reader_is_busy;
      return true;
    }
    if (read_locked(reader, item)) return true;
    if (waiting != nullptr) {
      reader.is_waiting_ = true;
      held.push(*waiting);
    }
    return false;
  }

  [[nodiscard]] static bool withdraw(ring_request& waiting) noexcept {
    return wait_queue::withdraw(&waiting.ring_->waiters_, waiting, [&](wait_queue::section&) {
      waiting.reader_->is_waiting_ = false;
    });
  }

  void rewind(ring_reader& reader, std::uint64_t position) noexcept {
    const wait_queue::section held(waiters_);
    reader.position_ = std::min(reader.position_, position);
  }

  /// Once something was published.
  [[nodiscard]] shared_value latest() noexcept {
    const wait_queue::section held(waiters_);
    return at(end_ - 1);
  }

  /// Counts a new reader. It starts beside `original`, or at the end if that is null.
  [[nodiscard]] std::uint64_t add_reader(const ring_reader* original) noexcept {
    const wait_queue::section held(waiters_);
    readers.fetch_add(1, std::memory_order_relaxed);
    return original != nullptr ? original->position_ : end_;
  }

  void require_idle(const ring_reader& reader) noexcept {
    const wait_queue::section held(waiters_);
    if (reader.is_waiting_) {
      abort_with(
          "a broadcast or watch receiver was moved, assigned to or destroyed while a task waited "
          "in its recv(): give that task a copy of its own");
    }
  }

  std::atomic<std::size_t> readers{0};
  std::atomic<std::size_t> writers{1};

private:
  shared_value& at(std::uint64_t position) noexcept { return values_[position % values_.size()]; }

  bool read_locked(ring_reader& reader, ring_item& item) noexcept {
    if (reader.position_ == end_) {
      if (is_closed()) item.outcome = ring_outcome::closed;
      return is_closed();
    }
    const std::uint64_t behind = end_ - reader.position_;
    item.outcome = ring_outcome::value;
    item.position = reader.position_;
    item.missed = behind > values_.size() ? behind - values_.size() : 0;
    item.value = at(item.position + item.missed);
    reader.position_ += item.missed + 1;
    return true;
  }

  void notify_all(wait_queue::section& held) noexcept {
    while (auto* const waiting = held.front<ring_request>()) {
      waiting->reader_->is_waiting_ = false;
      read_locked(*waiting->reader_, waiting->item_);
      held.notify_front();
    }
  }

  // Written under the queue's lock.
  wait_queue waiters_;
  std::vector<shared_value> values_;
  std::uint64_t end_ = 0;
  std::atomic<bool> is_closed_{false};
};

namespace {

broadcast_ring& require(const std::shared_ptr<broadcast_ring>& shared) {
  if (!shared) {
    throw_usage_error(
        "this end of a broadcast or watch is empty or moved from: copy it instead, or assign one "
        "from make_broadcast(), make_watch() or subscribe()");
  }
  return *shared;
}

}  // namespace

ring_reader::ring_reader(const ring_reader& other) noexcept : ring_(other.ring_) {
  if (ring_) position_ = ring_->add_reader(&other);
}

ring_reader::ring_reader(ring_reader&& other) noexcept : ring_(std::move(other.ring_)) {
  if (ring_) ring_->require_idle(other);
  position_ = other.position_;
}

ring_reader& ring_reader::operator=(ring_reader other) noexcept {
  if (ring_) ring_->require_idle(*this);
  ring_.swap(other.ring_);
  position_ = other.position_;
  return *this;
}

ring_reader::~ring_reader() {
  if (!ring_) return;
  ring_->require_idle(*this);
  ring_->readers.fetch_sub(1, std::memory_order_relaxed);
}

ring_reader& ring_reader::checked() {
  require(ring_);
  return *this;
}

ring_item ring_reader::try_read() {
  ring_item item;
  require(ring_).read(*this, item, nullptr);
  return item;
}

shared_value ring_reader::latest() const { return require(ring_).latest(); }

bool ring_reader::is_closed() const noexcept { return !ring_ || ring_->is_closed(); }

errc ring_reader::error_of(ring_outcome outcome) {
  if (outcome == ring_outcome::reader_is_busy) {
    throw_usage_error(
        "another task already waits in this broadcast or watch receiver's recv(): give each task a "
        "copy of its own");
  }
  return outcome == ring_outcome::closed ? errc::closed : errc::empty;
}

void ring_reader::rewind(std::uint64_t position) noexcept { ring_->rewind(*this, position); }

ring_writer::ring_writer(std::size_t capacity) {
  if (capacity == 0 || capacity > std::vector<shared_value>().max_size()) {
    throw_usage_error(
        "make_broadcast: `capacity` must be at least 1, and cannot be unbounded: give the number "
        "of "
        "values by which a receiver may fall behind");
  }
  ring_ = std::make_shared<broadcast_ring>(capacity);
}

ring_writer::ring_writer(const ring_writer& other) noexcept : ring_(other.ring_) {
  if (ring_) ring_->writers.fetch_add(1, std::memory_order_relaxed);
}

ring_writer::~ring_writer() {
  // Release and acquire: the last writer pairs with the others, so it closes after their sends.
  if (ring_ && ring_->writers.fetch_sub(1, std::memory_order_acq_rel) == 1) ring_->close();
}

result<> ring_writer::publish(shared_value value) const {
  if (!require(ring_).publish(value)) return errc::closed;
  return {};
}

ring_reader ring_writer::subscribe() const {
  ring_reader reader;
  reader.position_ = require(ring_).add_reader(nullptr);
  reader.ring_ = ring_;
  return reader;
}

shared_value ring_writer::latest() const { return require(ring_).latest(); }

std::size_t ring_writer::reader_count() const {
  return require(ring_).readers.load(std::memory_order_relaxed);
}

void ring_writer::close() const noexcept {
  if (ring_) ring_->close();
}

bool ring_writer::is_closed() const noexcept { return !ring_ || ring_->is_closed(); }

bool ring_request::read_or_queue() noexcept {
  ring_ = reader_->ring_.get();
  if (ring_ != nullptr) return ring_->read(*reader_, item_, this);
  item_.outcome = ring_outcome::closed;  // The receiver was moved from after recv() was called.
  return true;
}

bool ring_request::withdraw() noexcept { return broadcast_ring::withdraw(*this); }

}  // namespace forkline::detail
