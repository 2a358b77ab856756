// A channel in which every receiver gets every value, and no sender ever waits.
//
// It keeps the last `capacity` values. A receiver that falls further behind carries on from the
// oldest of them, and is told how many it missed. It belongs to no thread or runtime, and whatever
// does not wait may be called from any thread.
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

/// A copy starts where the original stands, and goes on independently. One that is default-made or
/// moved from is empty: it counts as closed, and any other use is a `usage_error`.
template <class T>
class broadcast_receiver {
public:
  broadcast_receiver() = default;
  /// For forkline; not for users.
  explicit broadcast_receiver(detail::ring_reader reader) noexcept : reader_(std::move(reader)) {}

  /// A copy of the next value; errc::closed once closed and drained. Cancelled, it yields a value
  /// or takes nothing. It borrows this receiver: while it waits, another receive is a
  /// `usage_error`, and moving or destroying the receiver aborts.
  detail::ring_wait<broadcast_message<T>, T> recv() { return {reader_, "a broadcast"}; }

  /// errc::empty where recv() would wait.
  result<broadcast_message<T>> try_recv() {
    return reader_.unpack<broadcast_message<T>, T>(reader_.try_read());
  }

  [[nodiscard]] bool is_closed() const noexcept { return reader_.is_closed(); }

private:
  detail::ring_reader reader_;
};

/// Copyable, and empty as a receiver can be. The last copy to go closes the channel.
template <class T>
class broadcast_sender {
public:
  broadcast_sender() = default;
  /// For forkline; not for users.
  explicit broadcast_sender(detail::ring_writer writer) noexcept : writer_(std::move(writer)) {}

  /// Fails only with errc::closed: having no receiver is no error.
  result<> send(T value) const { return writer_.publish(std::make_shared<T>(std::move(value))); }

  /// A receiver of what is sent from now on.
  [[nodiscard]] broadcast_receiver<T> subscribe() const {
    return broadcast_receiver<T>(writer_.subscribe());
  }
  [[nodiscard]] std::size_t receiver_count() const { return writer_.reader_count(); }

  /// What was sent before is still received.
  void close() const noexcept { writer_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return writer_.is_closed(); }

private:
  detail::ring_writer writer_;
};

/// A capacity of 0 or `unbounded` is a `usage_error`.
template <class T>
  requires std::is_object_v<T> && std::copy_constructible<T>
[[nodiscard]] std::pair<broadcast_sender<T>, broadcast_receiver<T>> make_broadcast(
    std::size_t capacity) {
  broadcast_sender<T> sending{detail::ring_writer(capacity)};
  broadcast_receiver<T> receiving = sending.subscribe();
  return {std::move(sending), std::move(receiving)};
}

}  // namespace forkline
