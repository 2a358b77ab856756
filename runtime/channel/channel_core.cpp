// The protocol is described in channel_core.hpp.
#include <forkline/detail/channel/channel_core.hpp>
#include <forkline/detail/channel/channel_wait.hpp>
#include <forkline/unbounded.hpp>

#include <atomic>
#include <exception>

namespace forkline::detail {

channel_core::channel_core(const value_traits& traits, std::size_t capacity)
    : capacity_(capacity), buffer_(traits, capacity) {
  if (capacity != unbounded) buffer_.reserve(capacity);
}

channel_core::~channel_core() {
  waiters_.retire("a closed channel had waiters: this is a bug in forkline");
}

inline channel_outcome channel_core::queue(wait_queue::section& held, channel_request* waiting,
                                           state then) noexcept {
  if (waiting != nullptr) {
    held.push(*waiting);
    store_relaxed(state_, then);
  }
  return channel_outcome::must_wait;
}

inline void channel_core::note_departure(const wait_queue::section& held) noexcept {
  if (held.front() == nullptr) store_relaxed(state_, state::nobody_waits);
}

inline void channel_core::serve(wait_queue::section& held, channel_outcome outcome) noexcept {
  held.front<channel_request>()->outcome_ = outcome;
  held.notify_front();
  note_departure(held);
}

/// Serves waiting senders until `take` has moved one's value. If it throws, that send fails.
template <class F>
[[gnu::always_inline]] inline bool channel_core::take_from_sender(wait_queue::section& held,
                                                                  F take) noexcept {
  while (load_relaxed(state_) == state::senders_wait) {
    auto* const sender = held.front<channel_request>();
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

[[gnu::always_inline]] inline channel_outcome channel_core::send(void* value,
                                                                 channel_request* waiting) {
  wait_queue::section held(waiters_);
  if (is_closed()) return channel_outcome::closed;
  if (load_relaxed(state_) == state::receivers_wait) {
    buffer_.traits().move_to_optional(held.front<channel_request>()->payload_, value);
    serve(held, channel_outcome::done);
  } else if (size() < capacity_) {
    buffer_.push(value);
  } else {
    return queue(held, waiting, state::senders_wait);
  }
  return channel_outcome::done;
}

[[gnu::always_inline]] inline channel_outcome channel_core::recv(void* optional,
                                                                 spent_value& leftover,
                                                                 channel_request* waiting) {
  wait_queue::section held(waiters_);
  if (size() != 0) {
    buffer_.traits().move_to_optional(optional, buffer_.front());
    leftover = buffer_.pop();
    take_from_sender(held, [this](void* value) { buffer_.push(value); });
    return channel_outcome::done;
  }
  const auto hand_over = [&](void* value) { buffer_.traits().move_to_optional(optional, value); };
  if (take_from_sender(held, hand_over)) return channel_outcome::done;
  return is_closed() ? channel_outcome::closed : queue(held, waiting, state::receivers_wait);
}

channel_outcome channel_core::try_send(void* value) { return send(value, nullptr); }

channel_outcome channel_core::try_recv(void* optional) {
  spent_value leftover;
  const channel_outcome outcome = recv(optional, leftover, nullptr);
  leftover.destroy();
  return outcome;
}

void channel_core::close() noexcept {
  wait_queue::section held(waiters_);
  while (held.front() != nullptr) serve(held, channel_outcome::closed);
  // Release: pairs with the acquire in is_closed().
  state_.store(state::closed, std::memory_order_release);
}

void channel_core::join(channel_side side) noexcept {
  ends_[static_cast<std::size_t>(side)].fetch_add(1, std::memory_order_relaxed);
}

void channel_core::leave(channel_side side) noexcept {
  // Release and acquire, in both counts: the last to leave pairs with all who left before.
  if (ends_[static_cast<std::size_t>(side)].fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  close();
  // Not left to the destructor, which would never run if a buffered value holds a sender.
  if (side == channel_side::receiving) discard_values();
  if (sides_.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
}

void channel_core::discard_values() noexcept {
  while (true) {
    spent_value oldest;
    {
      const spin_guard guard(waiters_.lock());
      if (size() == 0) return;
      oldest = buffer_.pop();
    }
    oldest.destroy();
  }
}

std::pair<channel_end, channel_end> channel_end::make(const value_traits& traits,
                                                      std::size_t capacity) {
  auto* const core = new channel_core(traits, capacity);
  return {channel_end(*core, channel_side::sending), channel_end(*core, channel_side::receiving)};
}

void channel_end::refuse_empty() {
  throw_usage_error(
      "this sender or receiver is empty or moved from: copy it instead, or assign one from "
      "make_channel()");
}

template <class F>
bool channel_request::ends_by(F step) noexcept {
  try {
    const channel_outcome outcome = step();
    // If it was queued, outcome_ is its server's.
    if (outcome == channel_outcome::must_wait) return false;
    outcome_ = outcome;
  } catch (...) {
    error_ = std::current_exception();
  }
  return true;
}

void channel_request::rethrow_error() { std::rethrow_exception(std::exchange(error_, nullptr)); }

bool channel_request::send_or_queue() noexcept {
  return ends_by([this] { return core_->send(payload_, this); });
}

bool channel_request::recv_or_queue() noexcept {
  return ends_by([this] { return core_->recv(payload_, leftover_, this); });
}

bool channel_request::withdraw() noexcept {
  return wait_queue::withdraw(&core_->waiters_, *this,
                              [this](wait_queue::section& held) { core_->note_departure(held); });
}

}  // namespace forkline::detail
