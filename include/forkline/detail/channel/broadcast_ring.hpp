// The broadcast ring holds the last few values of a sequence, for readers that each keep their own
// position in it. It implements `broadcast` and, with a capacity of one, `watch`.
//
// Values are immutable and held by shared pointers, so the user's constructors and destructors
// never run under the lock. The locking is described in runtime/channel/broadcast_ring.cpp.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline::detail {

struct broadcast_ring;
class ring_request;

using shared_value = std::shared_ptr<const void>;

enum class ring_outcome : std::uint8_t { value, closed, empty, reader_is_busy };

/// The result of one read.
struct ring_item {
  ring_outcome outcome = ring_outcome::empty;
  shared_value value;
  std::uint64_t position = 0;  // The reader's position before this read.
  std::uint64_t missed = 0;
};

/// What a reader and a writer have in common: a reference to a broadcast ring. An empty handle
/// counts as closed, and each of its members that is not noexcept throws `usage_error`.
class ring_handle {
public:
  /// Returns the newest value. One must have been published.
  [[nodiscard]] shared_value latest() const;
  [[nodiscard]] bool is_closed() const noexcept;

protected:
  broadcast_ring& checked_ring() const;

  std::shared_ptr<broadcast_ring> ring_;
};

/// A position in a broadcast ring. A copy starts at the same position and advances independently.
class ring_reader : public ring_handle {
public:
  ring_reader() = default;
  ring_reader(const ring_reader& other) noexcept;
  ring_reader(ring_reader&& other) noexcept;
  ring_reader& operator=(ring_reader other) noexcept;
  ~ring_reader();

  [[nodiscard]] ring_item try_read();

  /// Converts `item` to the result that the user sees, in which Message is T or a
  /// broadcast_message<T>. If copying the value throws, the reader moves back to read it again.
  template <class Message, class T>
  result<Message> unpack(const ring_item& item) {
    if (item.outcome != ring_outcome::value) return error_of(item.outcome);
    try {
      const T& value = *static_cast<const T*>(item.value.get());
      if constexpr (std::is_same_v<Message, T>) {
        return result<Message>(std::in_place, value);
      } else {
        return Message{value, item.missed};
      }
    } catch (...) {
      rewind(item.position);
      throw;
    }
  }

private:
  friend broadcast_ring;
  friend ring_request;
  friend class ring_writer;

  static errc error_of(ring_outcome outcome);
  void rewind(std::uint64_t position) noexcept;
  void abort_if_waiting() const noexcept;

  // Guarded by the broadcast ring's lock.
  std::uint64_t position_ = 0;
  bool is_waiting_ = false;
};

/// The sending end of a broadcast ring. Destroying the last copy closes the channel.
class ring_writer : public ring_handle {
public:
  ring_writer() = default;
  explicit ring_writer(std::size_t capacity);
  ring_writer(const ring_writer& other) noexcept;
  ring_writer(ring_writer&& other) noexcept = default;
  ring_writer& operator=(ring_writer other) noexcept {
    ring_.swap(other.ring_);
    return *this;
  }
  ~ring_writer();

  result<> publish(shared_value value) const;
  /// Returns a reader of the values that are published from now on.
  [[nodiscard]] ring_reader subscribe() const;
  [[nodiscard]] std::size_t reader_count() const;
  void close() const noexcept;
};

/// The part of a receive that does not depend on the type of the values.
class ring_request : public wait_queue::node {
public:
  explicit ring_request(ring_reader& reader) : reader_(&reader), ring_(&reader.checked_ring()) {}

protected:
  /// Returns true if `item_` has its result. Otherwise the request has been queued, or is a case
  /// of a select that has lost.
  [[nodiscard]] bool read_or_queue() noexcept;
  /// Works like wait_queue::withdraw().
  [[nodiscard]] bool withdraw() noexcept;

  ring_reader* reader_;
  ring_item item_;

private:
  friend broadcast_ring;

  broadcast_ring* ring_;  // A late withdraw() cannot ask the reader, which may be gone by then.
};

template <class Message, class T>
class [[nodiscard]] ring_wait final
    : public queued_wait<ring_wait<Message, T>, result<Message>, ring_request> {
public:
  static constexpr bool is_selectable = true;

  ring_wait(ring_reader& reader, const char* what) : ring_wait::queued_wait(reader), what_(what) {}

private:
  friend primitive_wait<ring_wait, result<Message>>;

  bool arm() noexcept override { return !this->read_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return what_; }
  result<Message> finish() {
    return this->reader_->template unpack<Message, T>(std::exchange(this->item_, {}));
  }

  const char* what_;
};

}  // namespace forkline::detail
