// A queue of values between tasks or threads: many senders, many receivers, each value to one.
//
// Waiting senders and receivers are served in order. A channel belongs to no thread or runtime, and
// any number of tasks and threads may use one end, or copies of it, at once.
//
// T's move constructor runs under the channel's lock, so it must not use the channel; its
// destructor never does. If a move on the way in throws, that send throws and has sent nothing. If
// one on the way out throws, that receive throws.
#pragma once

#include <forkline/detail/channel/channel_wait.hpp>
#include <forkline/result.hpp>
#include <forkline/unbounded.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline {

template <class T>
class sender;
template <class T>
class receiver;

/// Buffers up to `capacity` values, which may be `unbounded`. Capacity 0 is a rendezvous: a send
/// ends only when a receiver has its value. The channel closes by close(), or when either side's
/// last copy goes. What was sent before is still received.
template <class T>
  requires std::is_object_v<T> && std::move_constructible<T> && (!std::is_const_v<T>)
[[nodiscard]] std::pair<sender<T>, receiver<T>> make_channel(std::size_t capacity) {
  auto [sending, receiving] = detail::channel_end::make(detail::traits_of<T>, capacity);
  return {sender<T>(std::move(sending)), receiver<T>(std::move(receiving))};
}

/// Copyable. One that is default-made or moved from is empty: it counts as closed, and any other
/// use is a `usage_error`.
template <class T>
class sender {
public:
  sender() = default;
  /// For make_channel(); not for users.
  explicit sender(detail::channel_end end) noexcept : end_(std::move(end)) {}

  /// Waits for room. Borrows this sender. If it yields errc::closed or ends cancelled, `value` was
  /// not sent, and is destroyed with the awaitable.
  detail::send_operation<T, std::optional<T>> send(T value) const {
    return detail::send_operation<T, std::optional<T>>(end_.core(), std::in_place,
                                                       std::move(value));
  }

  /// The same, but it borrows `value` and empties it only on success, so a send that timed out can
  /// be tried again. An empty one is a `usage_error`.
  detail::send_operation<T, std::reference_wrapper<std::optional<T>>> send_from(
      std::optional<T>& value) const {
    return detail::send_operation<T, std::reference_wrapper<std::optional<T>>>(end_.core(), value);
  }

  /// errc::full or errc::closed, and the value stays.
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

  /// For every copy of both ends. Sends that wait end with errc::closed.
  void close() const noexcept { end_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return end_.is_closed(); }
  /// How many values are buffered.
  [[nodiscard]] std::size_t size() const { return end_.core().size(); }
  [[nodiscard]] std::size_t capacity() const { return end_.core().capacity(); }

private:
  detail::channel_end end_;
};

/// Copyable, and empty as a sender can be. The last copy to go destroys what is still buffered.
template <class T>
class receiver {
public:
  receiver() = default;
  /// For make_channel(); not for users.
  explicit receiver(detail::channel_end end) noexcept : end_(std::move(end)) {}

  /// errc::closed once the channel is closed and drained. Borrows this receiver. Cancelled, it
  /// yields a value or takes nothing.
  detail::recv_operation<T> recv() const { return detail::recv_operation<T>(end_.core()); }

  /// errc::empty where recv() would wait.
  result<T> try_recv() const {
    std::optional<T> value;
    const detail::channel_outcome outcome = end_.core().try_recv(std::addressof(value));
    if (outcome == detail::channel_outcome::done)
      return result<T>(std::in_place, std::move(*value));
    return outcome == detail::channel_outcome::closed ? errc::closed : errc::empty;
  }

  /// As the sender's.
  void close() const noexcept { end_.close(); }
  [[nodiscard]] bool is_closed() const noexcept { return end_.is_closed(); }
  [[nodiscard]] std::size_t size() const { return end_.core().size(); }
  [[nodiscard]] std::size_t capacity() const { return end_.core().capacity(); }

private:
  detail::channel_end end_;
};

}  // namespace forkline
