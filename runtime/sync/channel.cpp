// A channel: a buffer and one wait queue, under that queue's lock.
//
// Senders wait only when the buffer is full and receivers only when it is empty, and in a
// rendezvous each takes the other out, so the queue holds one side at a time. Whoever serves a
// waiter moves its value for it. So a woken task needs nothing more from the channel, and a
// withdrawn one has neither given nor taken. Each move comes before the step that it pays for: if
// it throws, nothing changed.
#include <forkline/channel.hpp>

#include "runtime/sync/value_buffer.hpp"

#include <array>
#include <atomic>
#include <memory>

namespace forkline::detail {

class alignas(cache_line_size) channel_core {
public:
  channel_core(const value_traits& traits, std::size_t capacity)
      : buffer_(traits, capacity), capacity_(capacity) {
    if (capacity != unbounded) buffer_.reserve(capacity);
  }
  channel_core(const channel_core&) = delete;
  channel_core& operator=(const channel_core&) = delete;
  ~channel_core() { waiters_.retire("a closed channel had waiters: this is a bug in forkline"); }

  /// Where it must wait, each of these queues `waiting`, unless that is null.
  [[gnu::always_inline]] channel_outcome send(void* value, channel_request* waiting) {
    wait_queue::section held(waiters_);
    if (is_closed()) return channel_outcome::closed;
    if (channel_request* receiver = first_waiter(held, channel_side::receiving)) {
      buffer_.traits().move_to_optional(receiver->payload_, value);
      serve(held, channel_outcome::done);
    } else if (buffer_.size() < capacity_) {
      buffer_.push(value);
    } else {
      return queue(held, waiting, channel_side::sending);
    }
    return channel_outcome::done;
  }

  [[gnu::always_inline]] channel_outcome recv(void* optional, spent_value& leftover,
                                              channel_request* waiting) {
    wait_queue::section held(waiters_);
    if (buffer_.size() != 0) {
      buffer_.traits().move_to_optional(optional, buffer_.front());
      leftover = buffer_.pop();
      take_from_sender(held, [this](void* value) { buffer_.push(value); });
      return channel_outcome::done;
    }
    const auto hand_over = [&](void* value) { buffer_.traits().move_to_optional(optional, value); };
    if (take_from_sender(held, hand_over)) return channel_outcome::done;
    return is_closed() ? channel_outcome::closed : queue(held, waiting, channel_side::receiving);
  }

  /// Guesses made without the lock. They spare a task that will wait from locking twice.
  [[nodiscard]] bool looks_full() const noexcept {
    return buffer_.size() >= capacity_ && waiting_side() != channel_side::receiving;
  }
  [[nodiscard]] bool looks_empty() const noexcept {
    return buffer_.size() == 0 && (capacity_ != 0 || waiting_side() != channel_side::sending);
  }

  [[nodiscard]] static bool withdraw(channel_core* core, channel_request& waiting) noexcept {
    return wait_queue::withdraw(&core->waiters_, waiting, [](wait_queue::section&) {});
  }

  void close() noexcept {
    wait_queue::section held(waiters_);
    // Release: pairs with the acquire in is_closed(), for those who ask without the lock.
    is_closed_.store(true, std::memory_order_release);
    while (held.front() != nullptr) serve(held, channel_outcome::closed);
  }

  [[nodiscard]] bool is_closed() const noexcept {
    return is_closed_.load(std::memory_order_acquire);
  }
  [[nodiscard]] std::size_t size() const noexcept { return buffer_.size(); }
  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

  void join(channel_side side) noexcept { ends(side).fetch_add(1, std::memory_order_relaxed); }

  /// The channel may be gone when this returns.
  void leave(channel_side side) noexcept {
    // Release and acquire, in both counts: the last to leave pairs with all who left before.
    if (ends(side).fetch_sub(1, std::memory_order_acq_rel) != 1) return;
    close();
    // Not left to the destructor, which would never run if a buffered value holds a sender.
    if (side == channel_side::receiving) discard_values();
    if (sides_.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
  }

private:
  [[nodiscard]] channel_side waiting_side() const noexcept {
    return waiting_side_.load(std::memory_order_relaxed);
  }
  std::atomic<std::size_t>& ends(channel_side side) noexcept {
    return ends_[static_cast<std::size_t>(side)];
  }

  channel_request* first_waiter(const wait_queue::section& held, channel_side side) const noexcept {
    return waiting_side() == side ? held.front<channel_request>() : nullptr;
  }

  channel_outcome queue(wait_queue::section& held, channel_request* waiting,
                        channel_side side) noexcept {
    if (waiting != nullptr) {
      if (waiting_side() != side) waiting_side_.store(side, std::memory_order_relaxed);
      held.push(*waiting);
    }
    return channel_outcome::must_wait;
  }

  static void serve(wait_queue::section& held, channel_outcome outcome) noexcept {
    held.front<channel_request>()->outcome_ = outcome;
    held.serve_front();
  }

  /// Serves waiting senders until `take` has moved one's value. If it throws, that send fails.
  template <class F>
  [[gnu::always_inline]] bool take_from_sender(wait_queue::section& held, F take) noexcept {
    while (channel_request* sender = first_waiter(held, channel_side::sending)) {
      serve(held, channel_outcome::done);
      try {
        take(sender->payload_);
        return true;
      } catch (...) {
        sender->error_ = std::current_exception();
      }
    }
    return false;
  }

  void discard_values() noexcept {
    while (true) {
      spent_value oldest;
      {
        const wait_queue::section held(waiters_);
        if (buffer_.size() == 0) return;
        oldest = buffer_.pop();
      }
      oldest.destroy();
    }
  }

  // Written under the queue's lock.
  wait_queue waiters_;
  value_buffer buffer_;
  const std::size_t capacity_;
  std::atomic<channel_side> waiting_side_{channel_side::receiving};  // Stale when nobody waits.
  std::atomic<bool> is_closed_{false};

  // Any thread.
  std::array<std::atomic<std::size_t>, 2> ends_{1, 1};
  std::atomic<unsigned> sides_{2};
};

std::pair<channel_end, channel_end> channel_end::make(const value_traits& traits,
                                                      std::size_t capacity) {
  auto* const core = new channel_core(traits, capacity);
  return {channel_end(*core, channel_side::sending), channel_end(*core, channel_side::receiving)};
}

channel_end::channel_end(const channel_end& other) noexcept
    : core_(other.core_), side_(other.side_) {
  if (core_ != nullptr) core_->join(side_);
}

void channel_end::leave() noexcept { core_->leave(side_); }

channel_outcome channel_end::try_send(void* value) const { return core().send(value, nullptr); }

channel_outcome channel_end::try_recv(void* optional) const {
  spent_value leftover;
  const channel_outcome outcome = core().recv(optional, leftover, nullptr);
  leftover.destroy();
  return outcome;
}

std::size_t channel_end::size() const { return core().size(); }

std::size_t channel_end::capacity() const { return core().capacity(); }

void channel_end::close() const noexcept {
  if (core_ != nullptr) core_->close();
}

bool channel_end::is_closed() const noexcept { return core_ == nullptr || core_->is_closed(); }

void channel_end::refuse_empty() {
  throw_usage_error(
      "this sender or receiver is empty or moved from: copy it instead, or assign one from "
      "make_channel()");
}

template <class F>
bool channel_request::ends_by(F step) noexcept {
  try {
    const channel_outcome outcome = step();
    if (outcome == channel_outcome::must_wait)
      return false;  // If queued, outcome_ is its server's.
    outcome_ = outcome;
  } catch (...) {
    error_ = std::current_exception();
  }
  return true;
}

void channel_request::rethrow_error() { std::rethrow_exception(std::exchange(error_, nullptr)); }

bool channel_request::send_now(void* value) noexcept {
  payload_ = value;
  return !core_->looks_full() && ends_by([this] { return core_->send(payload_, nullptr); });
}

bool channel_request::send_or_queue() noexcept {
  return ends_by([this] { return core_->send(payload_, this); });
}

bool channel_request::recv_now(void* optional) noexcept {
  payload_ = optional;
  return !core_->looks_empty() &&
         ends_by([this] { return core_->recv(payload_, leftover_, nullptr); });
}

bool channel_request::recv_or_queue() noexcept {
  return ends_by([this] { return core_->recv(payload_, leftover_, this); });
}

bool channel_request::withdraw() noexcept { return channel_core::withdraw(core_, *this); }

}  // namespace forkline::detail
