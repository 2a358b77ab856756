// A queue of values between tasks or threads. It can have many senders and many receivers, and each
// value goes to one receiver.
//
// Senders and receivers that have to wait proceed in the order in which they arrived. A channel is
// not tied to a thread or a runtime. Any number of tasks and threads may use the same sender or
// receiver, or copies of it, at once.
//
// T's move constructor runs under the channel's lock, so it must not use the channel. T's
// destructor never runs under the lock. If moving a value into the channel throws, the send throws
// that exception and has sent nothing. If moving a value out throws, the receive throws.
#pragma once

#include <forkline/detail/channel/channel_wait.hpp>
#include <forkline/detail/channel/recv_many.hpp>
#include <forkline/result.hpp>
#include <forkline/unbounded.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {

template <class T>
class sender;
template <class T>
class receiver;

/// Creates a channel that buffers up to `capacity` values, and returns its two ends. The capacity
/// may be `unbounded`. A capacity of 0 makes a rendezvous channel, in which a send completes only
/// when a receiver has taken its value.
///
/// The channel closes when close() is called, or when all its senders or all its receivers have
/// been destroyed. Values that were sent before it closed can still be received.
template <class T>
  requires std::is_object_v<T> && std::move_constructible<T> && (!std::is_const_v<T>)
[[nodiscard]] std::pair<sender<T>, receiver<T>> make_channel(std::size_t capacity) {
  auto [sending, receiving] = detail::channel_end::make(detail::traits_of<T>, capacity);
  return {sender<T>(std::move(sending)), receiver<T>(std::move(receiving))};
}

/// The sending end of a channel. It can be copied. A default-constructed or moved-from sender is
/// empty: is_closed() returns true, close() does nothing, and the other members throw
/// `usage_error`.
template <class T>
class sender {
public:
  sender() = default;
  /// For make_channel(); not for users.
  explicit sender(detail::channel_end end) noexcept : end_(std::move(end)) {}

  /// Sends `value`, waiting for room if the channel is full. The wait borrows this sender. If it
  /// yields errc::closed or completes as cancelled, the value was not sent, and is destroyed with
  /// the awaitable.
  detail::send_operation<T, std::optional<T>> send(T value) const {
    return detail::send_operation<T, std::optional<T>>(end_.core(), std::in_place,
                                                       std::move(value));
  }

  /// Like send(), but borrows `value` and empties it only if the send succeeds. A send that timed
  /// out can therefore be tried again. The await throws `usage_error` if `value` is empty.
  detail::send_operation<T, std::reference_wrapper<std::optional<T>>> send_from(
      std::optional<T>& value) const {
    return detail::send_operation<T, std::reference_wrapper<std::optional<T>>>(end_.core(), value);
  }

  /// Sends `value` if that needs no waiting. Otherwise it returns errc::full or errc::closed, and
  /// does not move from `value`.
  result<> try_send(T&& value) const {
    const detail::channel_outcome outcome = end_.core().try_send(std::addressof(value));
    if (outcome == detail::channel_outcome::done) return {};
    return outcome == detail::channel_outcome::closed ? errc::closed : errc::full;
  }
  result<> try_send(const T& value) const
    requires std::copy_constructible<T>
  {
    return try_send(T(value));
  }

  /// Like send(), for a thread that is no worker: it blocks the thread until there is room. If it
  /// returns errc::closed, it has not moved from `value`. Nothing cancels it, but closing the
  /// channel ends it. It throws `usage_error` on a worker. In a simulation, which runs
  /// `run_blocking` on its only thread, it throws `usage_error` if it would have to wait.
  result<> blocking_send(T&& value) const {
    if (!detail::send_blocking(end_.core(), std::addressof(value))) return errc::closed;
    return {};
  }
  result<> blocking_send(const T& value) const
    requires std::copy_constructible<T>
  {
    return blocking_send(T(value));
  }

  /// Closes the channel for all its senders and receivers. Sends that are waiting complete with
  /// errc::closed.
  void close() const noexcept { end_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return end_.is_closed(); }
  /// Returns the number of values in the buffer.
  [[nodiscard]] std::size_t size() const { return end_.core().size(); }
  [[nodiscard]] std::size_t capacity() const { return end_.core().capacity(); }

private:
  detail::channel_end end_;
};

/// The receiving end of a channel. It can be copied, and destroying the last copy destroys the
/// values that are still buffered. A default-constructed or moved-from receiver is empty:
/// is_closed() returns true, close() does nothing, and the other members throw `usage_error`.
template <class T>
class receiver {
public:
  receiver() = default;
  /// For make_channel(); not for users.
  explicit receiver(detail::channel_end end) noexcept : end_(std::move(end)) {}

  /// Waits for a value and yields it. It yields errc::closed once the channel is closed and its
  /// buffer is empty. The wait borrows this receiver. If it is cancelled, it either yields a value
  /// anyway or consumes none, so no value is lost.
  detail::recv_operation<T> recv() const { return detail::recv_operation<T>(end_.core()); }

  /// Like recv(), but returns errc::empty instead of waiting.
  result<T> try_recv() const {
    std::optional<T> value;
    const detail::channel_outcome outcome = end_.core().try_recv(std::addressof(value));
    if (outcome == detail::channel_outcome::done)
      return result<T>(std::in_place, std::move(*value));
    return outcome == detail::channel_outcome::closed ? errc::closed : errc::empty;
  }

  /// Waits for a value like recv(), and then also takes the values that are in the buffer, up to
  /// `limit` in all. It appends them to `values`, and yields how many there were, which is at least
  /// one. The limit may be `unbounded`, and a limit of 0 throws `usage_error`.
  ///
  /// The wait borrows this receiver and `values`. If it is cancelled, it either yields a count
  /// anyway or consumes nothing. If it throws, the values that it has appended stay in `values`.
  detail::recv_many_operation<T> recv_many(std::vector<T>& values, std::size_t limit) const {
    return detail::recv_many_operation<T>(detail::batch_target<T>(end_.core(), values, limit));
  }

  /// Like recv(), for a thread that is no worker: it blocks the thread until there is a value. It
  /// ends and throws as sender::blocking_send() does.
  result<T> blocking_recv() const {
    std::optional<T> value;
    if (!detail::recv_blocking(end_.core(), std::addressof(value))) return errc::closed;
    return result<T>(std::in_place, std::move(*value));
  }

  /// Closes the channel, as sender::close() does. The buffered values can still be received.
  void close() const noexcept { end_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return end_.is_closed(); }
  [[nodiscard]] std::size_t size() const { return end_.core().size(); }
  [[nodiscard]] std::size_t capacity() const { return end_.core().capacity(); }

private:
  detail::channel_end end_;
};

}  // namespace forkline
