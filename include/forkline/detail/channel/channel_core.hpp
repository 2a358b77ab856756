// A channel: a buffer and one wait queue, under that queue's lock.
//
// Senders wait only when the buffer is full and receivers only when it is empty, and in a
// rendezvous each takes the other out, so the queue holds one side at a time. Whoever serves a
// waiter moves its value for it. So a woken task needs nothing more from the channel, and a
// withdrawn one has neither given nor taken. Each move comes before the step that it pays for: if
// it throws, nothing changed.
//
// A step that only touches the buffer is typed and inline. The rest is compiled once, and sees
// values through a value_traits.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/channel/value_buffer.hpp>
#include <forkline/detail/sync/wait_queue.hpp>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace forkline::detail {

class channel_request;

enum class channel_side : std::uint8_t { sending, receiving };
enum class channel_outcome : std::uint8_t { done, closed, must_wait };

/// Any thread may call anything. It is made and kept alive by channel_end.
class alignas(cache_line_size) channel_core {
public:
  channel_core(const channel_core&) = delete;
  channel_core& operator=(const channel_core&) = delete;

  /// Sends, if that takes no more than adding to the buffer's current block.
  template <class T>
  [[nodiscard, gnu::always_inline]] bool try_push(T& value) {
    if (!may_push()) return false;
    const spin_guard guard(waiters_.lock());
    return may_push() && buffer_.push_within_block(value);
  }

  /// Receives by calling `take(T&)`, if that takes no more than a step in the current block.
  template <class T, class F>
  [[nodiscard, gnu::always_inline]] bool try_pop(F take) {
    if (!may_pop()) return false;
    const spin_guard guard(waiters_.lock());
    return may_pop() && buffer_.pop_within_block<T>(take);
  }

  /// These take a T, and an empty std::optional<T>. They queue nothing.
  [[nodiscard]] channel_outcome try_send(void* value);
  [[nodiscard]] channel_outcome try_recv(void* optional);

  /// Guesses made without the lock. They spare a task that will wait from locking twice.
  [[nodiscard]] bool looks_full() const noexcept {
    return size() >= capacity_ && load_relaxed(state_) != state::receivers_wait;
  }
  [[nodiscard]] bool looks_empty() const noexcept {
    return size() == 0 && load_relaxed(state_) != state::senders_wait;
  }

  void close() noexcept;
  [[nodiscard]] bool is_closed() const noexcept {
    // Acquire: pairs with the release in close(), for those who ask without the lock.
    return state_.load(std::memory_order_acquire) == state::closed;
  }
  [[nodiscard]] std::size_t size() const noexcept { return buffer_.size(); }
  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

private:
  friend class channel_end;
  friend channel_request;

  /// Nobody waits in a closed channel.
  enum class state : std::uint8_t { nobody_waits, senders_wait, receivers_wait, closed };

  channel_core(const value_traits& traits, std::size_t capacity);
  ~channel_core();

  // Exact with the lock, and guesses without it.
  [[nodiscard]] bool may_push() const noexcept {
    return load_relaxed(state_) == state::nobody_waits && size() < capacity_;
  }
  [[nodiscard]] bool may_pop() const noexcept {
    return size() != 0 && load_relaxed(state_) != state::senders_wait;
  }

  // Where it must wait, each of these queues `waiting`, unless that is null.
  channel_outcome send(void* value, channel_request* waiting);
  channel_outcome recv(void* optional, spent_value& leftover, channel_request* waiting);

  channel_outcome queue(wait_queue::section& held, channel_request* waiting, state then) noexcept;
  void serve(wait_queue::section& held, channel_outcome outcome) noexcept;
  void note_departure(const wait_queue::section& held) noexcept;
  template <class F>
  bool take_from_sender(wait_queue::section& held, F take) noexcept;

  void join(channel_side side) noexcept;
  /// The channel may be gone when this returns.
  void leave(channel_side side) noexcept;
  void discard_values() noexcept;

  // Written under the queue's lock. All that changes with each value is in the first cache line.
  wait_queue waiters_;
  std::atomic<state> state_{state::nobody_waits};
  const std::size_t capacity_;
  value_buffer buffer_;

  // Any thread.
  std::array<std::atomic<std::size_t>, 2> ends_{1, 1};  // By channel_side.
  std::atomic<unsigned> sides_{2};
};

/// A counted reference to one side of a channel, or empty.
class channel_end {
public:
  /// The sending end, then the receiving one.
  static std::pair<channel_end, channel_end> make(const value_traits& traits, std::size_t capacity);

  channel_end() = default;
  channel_end(const channel_end& other) noexcept : core_(other.core_), side_(other.side_) {
    if (core_ != nullptr) core_->join(side_);
  }
  channel_end(channel_end&& other) noexcept
      : core_(std::exchange(other.core_, nullptr)), side_(other.side_) {}
  channel_end& operator=(channel_end other) noexcept {
    std::swap(core_, other.core_);
    std::swap(side_, other.side_);
    return *this;
  }
  ~channel_end() {
    if (core_ != nullptr) core_->leave(side_);
  }

  /// Throws `usage_error` if it is empty.
  [[nodiscard]] channel_core& core() const {
    if (core_ == nullptr) refuse_empty();
    return *core_;
  }

  void close() const noexcept {
    if (core_ != nullptr) core_->close();
  }
  [[nodiscard]] bool is_closed() const noexcept { return core_ == nullptr || core_->is_closed(); }

private:
  channel_end(channel_core& core, channel_side side) noexcept : core_(&core), side_(side) {}
  [[noreturn, gnu::cold]] static void refuse_empty();

  channel_core* core_ = nullptr;
  channel_side side_ = channel_side::sending;
};

}  // namespace forkline::detail
