// A channel that holds only the latest value, such as a configuration or a status.
//
// It belongs to no thread or runtime, and whatever does not wait may be called from any thread.
#pragma once

#include <forkline/detail/channel/broadcast_ring.hpp>
#include <forkline/result.hpp>

#include <concepts>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {

/// Remembers which value it received last; a copy goes on independently. One that is default-made
/// or moved from is empty: it counts as closed, and any other use is a `usage_error`.
template <class T>
class watch_receiver {
public:
  watch_receiver() = default;
  /// For forkline; not for users.
  explicit watch_receiver(detail::ring_reader reader) noexcept : reader_(std::move(reader)) {}

  /// Waits for a value that this receiver has not had, and yields a copy. Older ones are skipped.
  /// errc::closed once it is closed and the last value was received. Cancelled, it yields a value
  /// or takes nothing. It borrows this receiver: while it waits, another receive is a
  /// `usage_error`, and moving or destroying the receiver aborts.
  detail::ring_wait<T, T> recv() { return {reader_, "a watch"}; }

  /// errc::empty where recv() would wait.
  result<T> try_recv() { return reader_.unpack<T, T>(reader_.try_read()); }

  /// A copy of the present value, even after closing. It does not count as received.
  [[nodiscard]] T latest() const { return *static_cast<const T*>(reader_.latest().get()); }
  [[nodiscard]] bool is_closed() const noexcept { return reader_.is_closed(); }

private:
  detail::ring_reader reader_;
};

/// Copyable, and empty as a receiver can be. The last copy to go closes the channel.
template <class T>
class watch_sender {
public:
  watch_sender() = default;
  /// For forkline; not for users.
  explicit watch_sender(detail::ring_writer writer) noexcept : writer_(std::move(writer)) {}

  /// Replaces the value, and never waits. Fails only with errc::closed.
  result<> send(T value) const { return writer_.publish(std::make_shared<T>(std::move(value))); }
  [[nodiscard]] T latest() const { return *static_cast<const T*>(writer_.latest().get()); }

  /// A receiver for which the present value counts as received.
  [[nodiscard]] watch_receiver<T> subscribe() const {
    return watch_receiver<T>(writer_.subscribe());
  }
  [[nodiscard]] std::size_t receiver_count() const { return writer_.reader_count(); }

  void close() const noexcept { writer_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return writer_.is_closed(); }

private:
  detail::ring_writer writer_;
};

/// `initial` counts as received: read it with latest().
template <class T>
  requires std::is_object_v<T> && std::copy_constructible<T>
[[nodiscard]] std::pair<watch_sender<T>, watch_receiver<T>> make_watch(T initial) {
  watch_sender<T> sending{detail::ring_writer(1)};
  sending.send(std::move(initial)).value();
  watch_receiver<T> receiving = sending.subscribe();
  return {std::move(sending), std::move(receiving)};
}

}  // namespace forkline
