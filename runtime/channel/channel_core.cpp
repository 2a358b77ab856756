// The protocol is described in detail/channel/channel_core.hpp.
#include <forkline/detail/channel/channel_core.hpp>
#include <forkline/detail/channel/channel_wait.hpp>
#include <forkline/unbounded.hpp>

namespace forkline::detail {
namespace {

/// The values that take_buffered() pops while it holds the lock once.
class popped_batch {
public:
  popped_batch() = default;
  popped_batch(popped_batch&&) = delete;
  ~popped_batch() {
    for (std::size_t index = 0; index < count_; ++index) values_[index].destroy();
  }

  [[nodiscard]] bool is_full() const noexcept { return count_ == max_size; }
  void add(popped_value popped) noexcept { values_[count_++] = popped; }

private:
  /// Enough to make the lock cheap for each value, and few enough to hold it only briefly.
  static constexpr std::size_t max_size = 32;

  std::array<popped_value, max_size> values_;
  std::size_t count_ = 0;
};

}  // namespace

channel_core::channel_core(const value_traits& traits, std::size_t capacity)
    : capacity_(capacity), buffer_(traits, capacity) {
  if (capacity != unbounded) buffer_.reserve(capacity);
}

channel_core::~channel_core() {
  waiters_.prepare_to_destroy("a closed channel had waiters: this is a bug in forkline");
}

inline channel_outcome channel_core::enqueue(wait_queue::guard& locked, channel_request* waiting,
                                             channel_side side) noexcept {
  if (waiting != nullptr) {
    waiting->side_ = side;
    locked.push(*waiting);
    store_relaxed(state_, static_cast<std::uint8_t>(load_relaxed(state_) | bit_of(side)));
  }
  return channel_outcome::must_wait;
}

inline void channel_core::update_state(const wait_queue::guard& locked) noexcept {
  if (locked.front() == nullptr) store_relaxed(state_, nobody_waits);
}

inline void channel_core::notify(wait_queue::guard& locked, channel_request& partner) noexcept {
  partner.outcome_ = channel_outcome::done;
  locked.notify(partner);
  update_state(locked);
}

/// Calls `transfer(partner, its_case)` on the waiters of the side `wanted`, oldest first, until it
/// returns true. It is called only if both sides can win, and with their choices locked. It must
/// notify the partner or throw. Returns false if no partner is left, or if `arriving` has lost.
template <class F>
[[gnu::always_inline]] inline bool channel_core::pair_up(wait_queue::guard& locked,
                                                         case_id arriving, channel_side wanted,
                                                         F transfer) {
  if (!may_be_waiting(wanted)) return false;
  // The loop below would do the same, but a channel without selects should not pay for it.
  channel_request& oldest = *locked.front<channel_request>();
  if (arriving.owner == nullptr && !oldest.is_case() && oldest.side_ == wanted) [[likely]] {
    if (transfer(oldest, case_id())) return true;
  }
  bool has_met_rival = false;
  for (wait_queue::node* next = locked.front(); next != nullptr;) {
    auto& partner =
        static_cast<channel_request&>(*std::exchange(next, wait_queue::node_list::after(*next)));
    if (partner.side_ != wanted) continue;
    const case_id queued = partner.as_case();
    if (queued.is_rival_of(arriving)) {
      has_met_rival = true;
      continue;
    }
    {
      const choice_guard deciding(arriving, queued);
      if (!arriving.can_win()) return false;
      if (queued.can_win()) {
        if (transfer(partner, queued)) return true;
        continue;
      }
    }
    locked.drop(partner);
    update_state(locked);
  }
  // Clearing the bit saves the next arrival from searching a long queue of its own side.
  if (!has_met_rival) {
    store_relaxed(state_, static_cast<std::uint8_t>(load_relaxed(state_) & ~bit_of(wanted)));
  }
  return false;
}

/// Notifies the oldest waiting sender and passes its value to `take`. If `take` throws, that send
/// fails with the exception and the next sender is tried. Returns true once a value was taken.
template <class F>
[[gnu::always_inline]] inline bool channel_core::take_from_sender(wait_queue::guard& locked,
                                                                  case_id arriving,
                                                                  F take) noexcept {
  const auto transfer = [&](channel_request& sender, case_id sending) {
    sending.win();
    notify(locked, sender);
    try {
      take(sender.payload_);
    } catch (...) {
      sender.error_ = std::current_exception();
      return false;
    }
    arriving.win();
    return true;
  };
  return pair_up(locked, arriving, channel_side::sending, transfer);
}

[[gnu::always_inline]] inline popped_value channel_core::pop_and_refill(
    wait_queue::guard& locked) noexcept {
  const popped_value popped = buffer_.pop();
  take_from_sender(locked, {}, [this](void* value) { buffer_.push(value); });
  return popped;
}

[[gnu::always_inline]] inline channel_outcome channel_core::send(void* value,
                                                                 channel_request* waiting) {
  const case_id arriving = waiting != nullptr ? waiting->as_case() : case_id();
  wait_queue::guard locked(waiters_);
  const auto transfer = [&](channel_request& receiver, case_id receiving) {
    arriving.win();  // If the move throws, the send completes with that, and the receive waits on.
    buffer_.traits().move_to_optional(receiver.payload_, value);
    receiving.win();
    notify(locked, receiver);
    return true;
  };
  if (pair_up(locked, arriving, channel_side::receiving, transfer)) return channel_outcome::done;
  const bool is_open = !is_closed();
  if (is_open && size() >= capacity_) return enqueue(locked, waiting, channel_side::sending);
  if (!arriving.try_win()) return channel_outcome::must_wait;
  if (!is_open) return channel_outcome::closed;
  buffer_.push(value);
  return channel_outcome::done;
}

[[gnu::always_inline]] inline channel_outcome channel_core::recv(void* optional,
                                                                 popped_value& popped,
                                                                 channel_request* waiting) {
  const case_id arriving = waiting != nullptr ? waiting->as_case() : case_id();
  const auto hand_over = [&](void* value) { buffer_.traits().move_to_optional(optional, value); };
  wait_queue::guard locked(waiters_);
  if (size() != 0) {
    if (!arriving.try_win()) return channel_outcome::must_wait;
    hand_over(buffer_.front());
    popped = pop_and_refill(locked);
    return channel_outcome::done;
  }
  if (take_from_sender(locked, arriving, hand_over)) return channel_outcome::done;
  if (!is_closed()) return enqueue(locked, waiting, channel_side::receiving);
  return arriving.try_win() ? channel_outcome::closed : channel_outcome::must_wait;
}

channel_outcome channel_core::try_send(void* value) { return send(value, nullptr); }

channel_outcome channel_core::try_recv(void* optional) {
  popped_value popped;
  const channel_outcome outcome = recv(optional, popped, nullptr);
  popped.destroy();
  return outcome;
}

std::size_t channel_core::take_buffered(std::size_t limit, void* values,
                                        void (*append)(void*, void*)) {
  std::size_t taken = 0;
  while (taken != limit && size() != 0) {
    popped_batch popped;  // Declared first, so that it destroys its values after the unlock.
    wait_queue::guard locked(waiters_);
    for (; taken != limit && size() != 0 && !popped.is_full(); ++taken) {
      append(values, buffer_.front());
      popped.add(pop_and_refill(locked));
    }
  }
  return taken;
}

void channel_core::close() noexcept {
  wait_queue::guard locked(waiters_);
  while (auto* const waiting = locked.front<channel_request>()) {
    if (locked.notify_or_drop(*waiting)) waiting->outcome_ = channel_outcome::closed;
  }
  // Release: pairs with the acquire in is_closed().
  state_.store(closed, std::memory_order_release);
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
