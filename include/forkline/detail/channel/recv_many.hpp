// The operation that recv_many() returns.
//
// If the buffer is empty, it waits for one value as recv() does. It takes the rest from the buffer
// once its task runs again, so it also gets the values that were sent in between.
#pragma once

#include <forkline/detail/channel/channel_wait.hpp>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

namespace forkline::detail {

/// The arguments of one recv_many(). The vector always gets its room before a value is taken. So no
/// value is lost for lack of memory, and the vector never grows under the channel's lock.
template <class T>
class batch_target {
public:
  batch_target(channel_core& core, std::vector<T>& values, std::size_t limit)
      : core_(&core), values_(&values), limit_(limit) {
    if (limit == 0) throw_usage_error("recv_many: `limit` is 0: give at least 1, or unbounded");
    make_room(1);
  }

  [[nodiscard]] channel_core& core() const noexcept { return *core_; }

  /// Appends the values that are buffered now, and returns how many. It does not go on to later
  /// ones, or fast senders could keep it here for ever.
  std::size_t take_buffered() {
    const std::size_t count = std::min(limit_, core_->size());
    make_room(count);
    return core_->take_buffered(count, values_, [](void* values, void* value) {
      static_cast<std::vector<T>*>(values)->push_back(std::move(*static_cast<T*>(value)));
    });
  }

  /// The same, after appending `first`.
  std::size_t take_after(T& first) {
    values_->push_back(std::move(first));
    --limit_;
    return 1 + take_buffered();
  }

private:
  void make_room(std::size_t count) {
    const std::size_t size = values_->size();
    if (values_->capacity() - size < count) values_->reserve(size + std::max(count, size));
  }

  channel_core* core_;
  std::vector<T>* values_;
  std::size_t limit_;
};

template <class T>
class recv_many_wait final
    : public queued_wait<recv_many_wait<T>, result<std::size_t>, channel_request> {
public:
  static constexpr bool is_selectable = true;

  explicit recv_many_wait(batch_target<T> target) noexcept
      : recv_many_wait::queued_wait(target.core(), std::addressof(first_)), target_(target) {}

private:
  friend primitive_wait<recv_many_wait, result<std::size_t>>;

  bool arm() noexcept override { return !this->recv_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return "a channel, to receive"; }

  result<std::size_t> finish() {
    if (!this->succeeded()) return errc::closed;
    return target_.take_after(*first_);
  }

  batch_target<T> target_;
  std::optional<T> first_;
};

template <class T>
class [[nodiscard]] recv_many_operation final
    : public lazy_wait<recv_many_operation<T>, recv_many_wait<T>> {
public:
  static constexpr bool is_selectable = true;

  explicit recv_many_operation(batch_target<T> target) noexcept : target_(target) {}

  recv_many_wait<T> make_wait() noexcept { return recv_many_wait<T>(target_); }

private:
  friend lazy_wait<recv_many_operation, recv_many_wait<T>>;

  bool try_complete(slot<result<std::size_t>>& out) {
    const std::size_t count = target_.take_buffered();
    if (count != 0) out.set_value(count);
    return count != 0;
  }

  batch_target<T> target_;
};

}  // namespace forkline::detail
