// A channel that holds only the latest value, such as a configuration or a status.
//
// The channel is not tied to a thread or a runtime. Any thread may call the members that do not
// wait.
#pragma once

#include <forkline/detail/channel/broadcast_ring.hpp>
#include <forkline/result.hpp>

#include <concepts>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {

/// The receiving end of a watch. It remembers which value it received last; a copy starts from
/// there and then advances independently. A default-constructed or moved-from receiver is empty:
/// is_closed() returns true, and the other members throw `usage_error`.
template <class T>
class watch_receiver {
public:
  watch_receiver() = default;
  /// For forkline; not for users.
  explicit watch_receiver(detail::ring_reader reader) noexcept : reader_(std::move(reader)) {}

  /// Waits until the channel holds a value that this receiver has not received, and yields a copy
  /// of it. Values that were replaced in the meantime are skipped. It yields errc::closed once the
  /// channel is closed and the last value has been received. If it is cancelled, it either yields a
  /// value anyway or consumes none.
  ///
  /// The wait borrows this receiver. While it lasts, another receive on the same receiver throws
  /// `usage_error`, and moving or destroying the receiver aborts the process.
  detail::ring_wait<T, T> recv() { return {reader_, "a watch"}; }

  /// Like recv(), but returns errc::empty instead of waiting.
  result<T> try_recv() { return reader_.unpack<T, T>(reader_.try_read()); }

  /// Returns a copy of the current value, even if the channel is closed. This does not mark the
  /// value as received.
  [[nodiscard]] T latest() const { return *static_cast<const T*>(reader_.latest().get()); }
  [[nodiscard]] bool is_closed() const noexcept { return reader_.is_closed(); }

private:
  detail::ring_reader reader_;
};

/// The sending end of a watch. It can be copied, and destroying the last copy closes the channel. A
/// default-constructed or moved-from sender is empty: is_closed() returns true, close() does
/// nothing, and the other members throw `usage_error`.
template <class T>
class watch_sender {
public:
  watch_sender() = default;
  /// For forkline; not for users.
  explicit watch_sender(detail::ring_writer writer) noexcept : writer_(std::move(writer)) {}

  /// Replaces the channel's value, without waiting. The only error is errc::closed.
  result<> send(T value) const { return writer_.publish(std::make_shared<T>(std::move(value))); }
  [[nodiscard]] T latest() const { return *static_cast<const T*>(writer_.latest().get()); }

  /// Returns a new receiver. Its first recv() waits for the next value, not the current one.
  [[nodiscard]] watch_receiver<T> subscribe() const {
    return watch_receiver<T>(writer_.subscribe());
  }
  [[nodiscard]] std::size_t receiver_count() const { return writer_.reader_count(); }

  void close() const noexcept { writer_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return writer_.is_closed(); }

private:
  detail::ring_writer writer_;
};

/// Creates a watch that holds `initial`, and returns its two ends. The receiver's first recv()
/// waits for the next value; use latest() to read `initial`.
template <class T>
  requires std::is_object_v<T> && std::copy_constructible<T>
[[nodiscard]] std::pair<watch_sender<T>, watch_receiver<T>> make_watch(T initial) {
  watch_sender<T> sending{detail::ring_writer(1)};
  sending.send(std::move(initial)).value();
  watch_receiver<T> receiving = sending.subscribe();
  return {std::move(sending), std::move(receiving)};
}

}  // namespace forkline
