// The operations that send() and recv() return.
//
// Each first tries to complete without setting up a waiter. Only if that fails does it construct a
// send_wait or a recv_wait, which can join the channel's wait queue.
#pragma once

#include <forkline/detail/await/lazy_wait.hpp>
#include <forkline/detail/channel/channel_core.hpp>
#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <exception>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// The part of a send or a receive that does not depend on the value's type.
class channel_request : public wait_queue::node {
public:
  channel_request(channel_core& core, void* payload) noexcept : core_(&core), payload_(payload) {}
  channel_request(channel_request&&) = delete;

protected:
  /// These two return true if the request has completed. Otherwise it has been queued, or is a
  /// case of a select that has lost.
  [[nodiscard]] bool send_or_queue() noexcept;
  [[nodiscard]] bool recv_or_queue() noexcept;
  /// Works like wait_queue::withdraw().
  [[nodiscard]] bool withdraw() noexcept;

  /// Call this after the request has completed, with no lock held. It returns false if the channel
  /// was closed, and rethrows the exception if moving the value threw.
  [[nodiscard]] bool succeeded() {
    popped_.destroy();
    if (error_) [[unlikely]] {
      rethrow_error();
    }
    return outcome_ == channel_outcome::done;
  }

private:
  friend channel_core;

  [[noreturn, gnu::cold]] void rethrow_error();
  template <class F>
  bool try_step(F step) noexcept;

  channel_core* core_;
  void* payload_;  // Points to a sender's T, or to a receiver's std::optional<T>.
  channel_outcome outcome_ = channel_outcome::must_wait;
  channel_side side_ = channel_side::sending;  // Set when the request is queued.
  std::exception_ptr error_;
  popped_value popped_;
};

/// These two block the calling thread, and return false if the channel is closed. The arguments are
/// those of channel_core::try_send() and try_recv().
[[nodiscard]] bool send_blocking(channel_core& core, void* value);
[[nodiscard]] bool recv_blocking(channel_core& core, void* optional);

template <class T>
class send_wait final : public queued_wait<send_wait<T>, result<>, channel_request> {
public:
  static constexpr bool is_selectable = true;

  send_wait(channel_core& core, std::optional<T>& source) noexcept
      : send_wait::queued_wait(core, source ? std::addressof(*source) : nullptr), source_(source) {}

private:
  friend primitive_wait<send_wait, result<>>;
  friend queued_wait<send_wait, result<>, channel_request>;

  bool attempt() noexcept { return !source_; }
  bool arm() noexcept override { return !this->send_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return "a channel, to send"; }

  result<> finish() {
    if (!source_) {
      throw_usage_error("send_from() was given an empty optional: put the value in it first");
    }
    if (!this->succeeded()) return errc::closed;
    source_.reset();
    return {};
  }

  std::optional<T>& source_;
};

template <class T>
class recv_wait final : public queued_wait<recv_wait<T>, result<T>, channel_request> {
public:
  static constexpr bool is_selectable = true;

  explicit recv_wait(channel_core& core) noexcept
      : recv_wait::queued_wait(core, std::addressof(value_)) {}

private:
  friend primitive_wait<recv_wait, result<T>>;

  bool arm() noexcept override { return !this->recv_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return "a channel, to receive"; }

  result<T> finish() {
    if (!this->succeeded()) return errc::closed;
    return result<T>(std::in_place, std::move(*value_));
  }

  std::optional<T> value_;
};

/// Source is a std::optional<T> for send(), and a std::reference_wrapper of the caller's optional
/// for send_from().
template <class T, class Source>
class [[nodiscard]] send_operation final
    : public lazy_wait<send_operation<T, Source>, send_wait<T>> {
public:
  /// A send that loses a select must leave its value with the caller. A send() that owns the value
  /// does that only if passing it made a plain copy.
  static constexpr bool is_selectable =
      !std::is_same_v<Source, std::optional<T>> ||
      (std::is_trivially_copyable_v<T> && std::is_copy_constructible_v<T>);

  template <class... A>
  explicit send_operation(channel_core& core, A&&... source)
      : core_(&core), source_(std::forward<A>(source)...) {}

  send_wait<T> make_wait() noexcept { return send_wait<T>(*core_, source_); }

private:
  friend lazy_wait<send_operation, send_wait<T>>;

  [[gnu::always_inline]] bool try_complete(slot<result<>>& out) {
    std::optional<T>& source = source_;
    if (!source || !(core_->try_push(*source) || try_send(*source))) return false;
    source.reset();
    out.set_value();
    return true;
  }

  [[gnu::always_inline]] bool try_send(T& value) {
    return !core_->looks_full() && core_->try_send(std::addressof(value)) == channel_outcome::done;
  }

  channel_core* core_;
  Source source_;
};

template <class T>
class [[nodiscard]] recv_operation final : public lazy_wait<recv_operation<T>, recv_wait<T>> {
public:
  static constexpr bool is_selectable = true;

  explicit recv_operation(channel_core& core) noexcept : core_(&core) {}

  recv_wait<T> make_wait() noexcept { return recv_wait<T>(*core_); }

private:
  friend lazy_wait<recv_operation, recv_wait<T>>;

  /// A value larger than this is not put on the worker's stack. It passes through the recv_wait,
  /// which is in the coroutine's frame.
  static constexpr std::size_t largest_on_stack = 256;

  [[gnu::always_inline]] bool try_complete(slot<result<T>>& out) {
    const auto deliver = [&out](T& value) { out.set_value(std::in_place, std::move(value)); };
    if constexpr (std::is_trivially_destructible_v<T>) {
      if (core_->try_pop<T>(deliver)) return true;
    }
    if constexpr (sizeof(T) <= largest_on_stack) {
      if (core_->looks_empty()) return false;
      std::optional<T> value;
      if (core_->try_recv(std::addressof(value)) == channel_outcome::done) {
        deliver(*value);
        return true;
      }
    }
    return false;
  }

  channel_core* core_;
};

}  // namespace forkline::detail
