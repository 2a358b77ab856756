// A channel in which every receiver gets every value, and no sender ever waits.
//
// The channel keeps the last `capacity` values. A receiver that falls further behind continues from
// the oldest of them, and is told how many it missed.
//
// The channel is not tied to a thread or a runtime. Any thread may call the members that do not
// wait.
#pragma once

#include <forkline/detail/channel/broadcast_ring.hpp>
#include <forkline/result.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {

template <class T>
struct broadcast_message {
  T value;
  std::uint64_t missed;  ///< How many values this receiver lost just before this one.
};

/// The receiving end of a broadcast. A copy starts at the original's position and then advances
/// independently. A default-constructed or moved-from receiver is empty: is_closed() returns true,
/// and receiving throws `usage_error`.
template <class T>
class broadcast_receiver {
public:
  broadcast_receiver() = default;
  /// For forkline; not for users.
  explicit broadcast_receiver(detail::ring_reader reader) noexcept : reader_(std::move(reader)) {}

  /// Waits for the next value and yields a copy of it. It yields errc::closed once the channel is
  /// closed and this receiver has had every value. If it is cancelled, it either yields a value
  /// anyway or consumes none.
  ///
  /// The wait borrows this receiver. While it lasts, another receive on the same receiver throws
  /// `usage_error`, and moving or destroying the receiver aborts the process.
  detail::ring_wait<broadcast_message<T>, T> recv() { return {reader_, "a broadcast"}; }

  /// Like recv(), but returns errc::empty instead of waiting.
  result<broadcast_message<T>> try_recv() {
    return reader_.unpack<broadcast_message<T>, T>(reader_.try_read());
  }

  [[nodiscard]] bool is_closed() const noexcept { return reader_.is_closed(); }

private:
  detail::ring_reader reader_;
};

/// The sending end of a broadcast. It can be copied, and destroying the last copy closes the
/// channel. A default-constructed or moved-from sender is empty: is_closed() returns true, close()
/// does nothing, and the other members throw `usage_error`.
template <class T>
class broadcast_sender {
public:
  broadcast_sender() = default;
  /// For forkline; not for users.
  explicit broadcast_sender(detail::ring_writer writer) noexcept : writer_(std::move(writer)) {}

  /// Sends `value` to every receiver, without waiting. The only error is errc::closed: a send
  /// succeeds even if there is no receiver.
  result<> send(T value) const { return writer_.publish(std::make_shared<T>(std::move(value))); }

  /// Returns a new receiver, which gets the values that are sent from now on.
  [[nodiscard]] broadcast_receiver<T> subscribe() const {
    return broadcast_receiver<T>(writer_.subscribe());
  }
  [[nodiscard]] std::size_t receiver_count() const { return writer_.reader_count(); }

  /// Closes the channel. Receivers still get the values that were sent before.
  void close() const noexcept { writer_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return writer_.is_closed(); }

private:
  detail::ring_writer writer_;
};

/// Creates a broadcast that keeps the last `capacity` values, and returns its two ends. Throws
/// `usage_error` if `capacity` is 0 or `unbounded`.
template <class T>
  requires std::is_object_v<T> && std::copy_constructible<T>
[[nodiscard]] std::pair<broadcast_sender<T>, broadcast_receiver<T>> make_broadcast(
    std::size_t capacity) {
  broadcast_sender<T> sending{detail::ring_writer(capacity)};
  broadcast_receiver<T> receiving = sending.subscribe();
  return {std::move(sending), std::move(receiving)};
}

}  // namespace forkline
