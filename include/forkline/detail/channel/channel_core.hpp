// The state of a channel: a buffer of values and one wait queue, both guarded by the queue's lock.
//
// One queue is enough because it holds only senders or only receivers at any time. Senders wait
// only when the buffer is full, and receivers only when it is empty. With a capacity of 0 it is
// both, but then a sender or receiver that arrives pairs up with a waiter of the other side instead
// of queueing.
//
// Whoever notifies a waiter also moves its value for it, under the lock. A sender moves its value
// straight into a waiting receiver. A receiver moves a waiting sender's value into the buffer, or
// takes it directly. So a woken task needs nothing more from the channel, and a task that was
// cancelled and withdrawn has neither sent nor received.
//
// A send or a receive may be a case of a select, and then takes effect only if it wins its choice
// (detail/sync/choice.hpp). The rules above hold for the waiters that can still win. The others are
// dropped by the first notifier that meets them. One select may both send and receive on a
// rendezvous channel. It never pairs with itself, so the queue then holds both sides for a while.
//
// Moving a value can throw. Each move comes before the change to the buffer that goes with it, so
// an exception leaves the buffer as it was.
//
// The fast paths, which touch only the buffer, are inline and know the value's type. Everything
// else is compiled once, and handles values through a value_traits.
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

/// Any thread may call any member. The channel_end objects create it and keep it alive.
class alignas(cache_line_size) channel_core {
public:
  channel_core(const channel_core&) = delete;
  channel_core& operator=(const channel_core&) = delete;

  /// The fast path of a send. It succeeds only if no task is waiting, the channel is open and has
  /// room, and the value fits in the buffer's current block.
  template <class T>
  [[nodiscard, gnu::always_inline]] bool try_push(T& value) {
    if (!may_push()) return false;
    const spin_guard guard(waiters_.lock());
    return may_push() && buffer_.push_within_block(value);
  }

  /// The fast path of a receive, which passes the value to `take(T&)`. It succeeds only if no
  /// sender is waiting and the oldest value is in the buffer's current block.
  template <class T, class F>
  [[nodiscard, gnu::always_inline]] bool try_pop(F take) {
    if (!may_pop()) return false;
    const spin_guard guard(waiters_.lock());
    return may_pop() && buffer_.pop_within_block<T>(take);
  }

  /// These send from a T, and receive into an empty std::optional<T>. They never queue the caller.
  [[nodiscard]] channel_outcome try_send(void* value);
  [[nodiscard]] channel_outcome try_recv(void* optional);

  /// Passes up to `limit` buffered values to `append(values, value)`, and returns how many. If that
  /// throws, the value stays in the buffer.
  std::size_t take_buffered(std::size_t limit, void* values, void (*append)(void*, void*));

  /// These are hints, read without the lock. A task that is about to wait uses them to skip an
  /// attempt that would fail, so that it locks once instead of twice.
  [[nodiscard]] bool looks_full() const noexcept {
    return size() >= capacity_ && !may_be_waiting(channel_side::receiving);
  }
  [[nodiscard]] bool looks_empty() const noexcept {
    return size() == 0 && !may_be_waiting(channel_side::sending);
  }

  void close() noexcept;
  [[nodiscard]] bool is_closed() const noexcept {
    // Acquire: pairs with the release in close(), for callers that do not hold the lock.
    return state_.load(std::memory_order_acquire) == closed;
  }
  [[nodiscard]] std::size_t size() const noexcept { return buffer_.size(); }
  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

private:
  friend class channel_end;
  friend channel_request;

  /// The state is one of these two, because no task waits in a closed channel. Or else it has the
  /// bit of each side that may be in the queue.
  static constexpr std::uint8_t nobody_waits = 0;
  static constexpr std::uint8_t closed = 4;
  static constexpr std::uint8_t bit_of(channel_side side) noexcept {
    return side == channel_side::sending ? 1 : 2;
  }

  channel_core(const value_traits& traits, std::size_t capacity);
  ~channel_core();

  // These are exact if the caller holds the lock, and only hints otherwise.
  [[nodiscard]] bool may_be_waiting(channel_side side) const noexcept {
    return (load_relaxed(state_) & bit_of(side)) != 0;
  }
  [[nodiscard]] bool may_push() const noexcept {
    return load_relaxed(state_) == nobody_waits && size() < capacity_;
  }
  [[nodiscard]] bool may_pop() const noexcept {
    return size() != 0 && !may_be_waiting(channel_side::sending);
  }

  // When these return `must_wait` they have queued `waiting`, unless it is null or has lost.
  channel_outcome send(void* value, channel_request* waiting);
  channel_outcome recv(void* optional, popped_value& popped, channel_request* waiting);

  channel_outcome enqueue(wait_queue::guard& locked, channel_request* waiting,
                          channel_side side) noexcept;
  void notify(wait_queue::guard& locked, channel_request& partner) noexcept;
  /// Records that nobody waits, if the waiter that just left the queue was the last.
  void update_state(const wait_queue::guard& locked) noexcept;
  template <class F>
  bool pair_up(wait_queue::guard& locked, case_id arriving, channel_side wanted, F transfer);
  template <class F>
  bool take_from_sender(wait_queue::guard& locked, case_id arriving, F take) noexcept;
  [[nodiscard]] popped_value pop_and_refill(wait_queue::guard& locked) noexcept;

  void add_end(channel_side side) noexcept;
  /// Closes the channel if this was the last end on its side, and destroys it if it was the last
  /// end of all. So the channel may be gone when this returns.
  void remove_end(channel_side side) noexcept;
  void discard_values() noexcept;

  // Written under the queue's lock. Everything that changes with each value is in the first cache
  // line.
  wait_queue waiters_;
  std::atomic<std::uint8_t> state_{nobody_waits};
  const std::size_t capacity_;
  value_buffer buffer_;

  // Written by any thread, without the lock.
  std::array<std::atomic<std::size_t>, 2> end_counts_{1, 1};  // Indexed by channel_side.
  std::atomic<unsigned> live_sides_{2};
};

/// A counted reference to the sending or the receiving side of a channel. It may be empty.
class channel_end {
public:
  /// Creates a channel, and returns its sending end and its receiving end, in that order.
  static std::pair<channel_end, channel_end> make(const value_traits& traits, std::size_t capacity);

  channel_end() = default;
  channel_end(const channel_end& other) noexcept : core_(other.core_), side_(other.side_) {
    if (core_ != nullptr) core_->add_end(side_);
  }
  channel_end(channel_end&& other) noexcept
      : core_(std::exchange(other.core_, nullptr)), side_(other.side_) {}
  channel_end& operator=(channel_end other) noexcept {
    std::swap(core_, other.core_);
    std::swap(side_, other.side_);
    return *this;
  }
  ~channel_end() {
    if (core_ != nullptr) core_->remove_end(side_);
  }

  /// Throws `usage_error` if this end is empty.
  [[nodiscard]] channel_core& core() const {
    if (core_ == nullptr) throw_empty();
    return *core_;
  }

  void close() const noexcept {
    if (core_ != nullptr) core_->close();
  }
  [[nodiscard]] bool is_closed() const noexcept { return core_ == nullptr || core_->is_closed(); }

private:
  channel_end(channel_core& core, channel_side side) noexcept : core_(&core), side_(side) {}
  [[noreturn, gnu::cold]] static void throw_empty();

  channel_core* core_ = nullptr;
  channel_side side_ = channel_side::sending;
};

}  // namespace forkline::detail
