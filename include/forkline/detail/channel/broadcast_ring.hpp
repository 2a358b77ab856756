// The last few values of a sequence, for readers that each keep their own place: the inside of
// broadcast, and with room for one value, of watch.
//
// Values are shared and immutable, so they are made, copied and destroyed with no lock held.
#pragma once

#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline::detail {

class broadcast_ring;

using shared_value = std::shared_ptr<const void>;

enum class ring_outcome : std::uint8_t { value, closed, empty, reader_is_busy };

struct ring_item {
  ring_outcome outcome = ring_outcome::empty;
  shared_value value;
  std::uint64_t position = 0;  // The reader's, before it took this.
  std::uint64_t missed = 0;
};

/// One place in a feed, or empty. A copy starts from the same place.
class ring_reader {
public:
  ring_reader() = default;
  ring_reader(const ring_reader& other) noexcept;
  ring_reader(ring_reader&& other) noexcept;
  ring_reader& operator=(ring_reader other) noexcept;
  ~ring_reader();

  /// Throws `usage_error` if it is empty, as do the next two.
  ring_reader& checked();
  [[nodiscard]] ring_item try_read();
  [[nodiscard]] shared_value latest() const;
  [[nodiscard]] bool is_closed() const noexcept;

  /// Makes a Message of `item`. If copying the value throws, the next read gives it again.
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
  friend class ring_request;
  friend class ring_writer;

  static errc error_of(ring_outcome outcome);
  void rewind(std::uint64_t position) noexcept;

  std::shared_ptr<broadcast_ring> ring_;
  std::uint64_t position_ = 0;  // Both are guarded by the feed's lock.
  bool is_waiting_ = false;
};

/// A counted reference, or empty. The last one closes the feed.
class ring_writer {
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

  /// These throw `usage_error` if it is empty.
  result<> publish(shared_value value) const;
  [[nodiscard]] ring_reader subscribe() const;
  [[nodiscard]] shared_value latest() const;
  [[nodiscard]] std::size_t reader_count() const;

  void close() const noexcept;
  [[nodiscard]] bool is_closed() const noexcept;

private:
  std::shared_ptr<broadcast_ring> ring_;
};

class ring_request : public wait_queue::node {
public:
  explicit ring_request(ring_reader& reader) noexcept : reader_(&reader) {}

protected:
  ring_request(ring_request&&) noexcept = default;
  ring_request& operator=(ring_request&&) noexcept = default;
  ~ring_request() = default;

  /// True if it has ended.
  [[nodiscard]] bool read_or_queue() noexcept;
  [[nodiscard]] bool withdraw() noexcept;

  ring_reader* reader_;
  ring_item item_;

private:
  friend broadcast_ring;

  broadcast_ring* ring_ = nullptr;  // For a late withdraw(), when the reader may be gone.
};

template <class Message, class T>
class [[nodiscard]] ring_wait final
    : public queued_wait<ring_wait<Message, T>, result<Message>, ring_request> {
public:
  ring_wait(ring_reader& reader, const char* what)
      : ring_wait::queued_wait(reader.checked()), what_(what) {}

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
