// The protocol is described in detail/channel/channel_core.hpp.
#include <forkline/detail/channel/channel_core.hpp>
#include <forkline/detail/channel/channel_wait.hpp>
#include <forkline/unbounded.hpp>

namespace forkline::detail {

channel_core::channel_core(const value_traits& traits, std::size_t capacity)
    : capacity_(capacity), buffer_(traits, capacity) {
  if (capacity != unbounded) buffer_.reserve(capacity);
}

channel_core::~channel_core() {
  waiters_.prepare_to_destroy("a closed channel had waiters: this is a bug in forkline");
}

inline channel_outcome channel_core::enqueue(wait_queue::guard& locked, channel_request* waiting,
                                             state next) noexcept {
  if (waiting != nullptr) {
    locked.push(*waiting);
    store_relaxed(state_, next);
  }
  return channel_outcome::must_wait;
}

inline void channel_core::update_state(const wait_queue::guard& locked) noexcept {
  if (locked.front() == nullptr) store_relaxed(state_, state::nobody_waits);
}

inline void channel_core::notify_front(wait_queue::guard& locked,
                                       channel_outcome outcome) noexcept {
  locked.front<channel_request>()->outcome_ = outcome;
  locked.notify_front();
  update_state(locked);
}

/// Notifies the oldest waiting sender and passes its value to `take`. If `take` throws, that send
/// fails with the exception and the next sender is tried. Returns true once a value was taken.
template <class F>
[[gnu::always_inline]] inline bool channel_core::take_from_sender(wait_queue::guard& locked,
                                                                  F take) noexcept {
  while (load_relaxed(state_) == state::senders_wait) {
    auto* const sender = locked.front<channel_request>();
    notify_front(locked, channel_outcome::done);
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
  wait_queue::guard locked(waiters_);
  if (is_closed()) return channel_outcome::closed;
  if (load_relaxed(state_) == state::receivers_wait) {
    buffer_.traits().move_to_optional(locked.front<channel_request>()->payload_, value);
    notify_front(locked, channel_outcome::done);
  } else if (size() < capacity_) {
    buffer_.push(value);
  } else {
    return enqueue(locked, waiting, state::senders_wait);
  }
  return channel_outcome::done;
}

[[gnu::always_inline]] inline channel_outcome channel_core::recv(void* optional,
                                                                 popped_value& popped,
                                                                 channel_request* waiting) {
  wait_queue::guard locked(waiters_);
  if (size() != 0) {
    buffer_.traits().move_to_optional(optional, buffer_.front());
    popped = buffer_.pop();
    take_from_sender(locked, [this](void* value) { buffer_.push(value); });
    return channel_outcome::done;
  }
  const auto hand_over = [&](void* value) { buffer_.traits().move_to_optional(optional, value); };
  if (take_from_sender(locked, hand_over)) return channel_outcome::done;
  return is_closed() ? channel_outcome::closed : enqueue(locked, waiting, state::receivers_wait);
}

channel_outcome channel_core::try_send(void* value) { return send(value, nullptr); }

channel_outcome channel_core::try_recv(void* optional) {
  popped_value popped;
  const channel_outcome outcome = recv(optional, popped, nullptr);
  popped.destroy();
  return outcome;
}

void channel_core::close() noexcept {
  wait_queue::guard locked(waiters_);
  while (locked.front() != nullptr) notify_front(locked, channel_outcome::closed);
  // Release: pairs with the acquire in is_closed().
  state_.store(state::closed, std::memory_order_release);
}

void channel_core::add_end(channel_side side) noexcept {
  end_counts_[static_cast<std::size_t>(side)].fetch_add(1, std::memory_order_relaxed);
}

void channel_core::remove_end(channel_side side) noexcept {
  // Both counts use release and acquire, so that the last end to go sees what the others did.
  if (end_counts_[static_cast<std::size_t>(side)].fetch_sub(1, std::memory_order_acq_rel) != 1)
    return;
  close();
  // This cannot be left to the destructor, which would never run if a buffered value held a sender.
  if (side == channel_side::receiving) discard_values();
  if (live_sides_.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
}

void channel_core::discard_values() noexcept {
  while (true) {
    popped_value oldest;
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

void channel_end::throw_empty() {
  throw_usage_error(
      "this sender or receiver is empty or moved from: copy it instead, or assign one from "
      "make_channel()");
}

template <class F>
bool channel_request::try_step(F step) noexcept {
  try {
    const channel_outcome outcome = step();
    // Once the request is queued, only its notifier may write outcome_.
    if (outcome == channel_outcome::must_wait) return false;
    outcome_ = outcome;
  } catch (...) {
    error_ = std::current_exception();
  }
  return true;
}

void channel_request::rethrow_error() { std::rethrow_exception(std::exchange(error_, nullptr)); }

bool channel_request::send_or_queue() noexcept {
  return try_step([this] { return core_->send(payload_, this); });
}

bool channel_request::recv_or_queue() noexcept {
  return try_step([this] { return core_->recv(payload_, popped_, this); });
}

bool channel_request::withdraw() noexcept {
  return wait_queue::withdraw(&core_->waiters_, *this,
                              [this](wait_queue::guard& locked) { core_->update_state(locked); });
}

}  // namespace forkline::detail
