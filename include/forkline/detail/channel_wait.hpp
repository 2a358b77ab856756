// The thin, typed side of a channel. The compiled side sees values only through a value_traits.
#pragma once

#include <forkline/detail/queued_wait.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail {

class channel_core;
struct value_block;

struct value_traits {
  std::size_t size;
  std::size_t alignment;
  void (*move_to_storage)(void* storage, void* value);
  void (*move_to_optional)(void* optional, void* value);
  void (*destroy)(void* value) noexcept;  // Null if there is nothing to do.
};

template <class T>
void destroy_value(void* value) noexcept {
  std::destroy_at(static_cast<T*>(value));
}

template <class T>
inline constexpr value_traits traits_of = {
    sizeof(T),
    alignof(T),
    [](void* storage, void* value) { ::new (storage) T(std::move(*static_cast<T*>(value))); },
    [](void* optional, void* value) {
      static_cast<std::optional<T>*>(optional)->emplace(std::move(*static_cast<T*>(value)));
    },
    std::is_trivially_destructible_v<T> ? nullptr : &destroy_value<T>,
};

/// A value that has left a channel's buffer, but whose destructor must wait until no lock is held.
/// It keeps its block alive, so the channel may go first.
struct spent_value {
  void destroy() noexcept {
    if (block != nullptr) destroy_and_release();
  }
  void destroy_and_release() noexcept;

  value_block* block = nullptr;
  void* value = nullptr;
};

enum class channel_side : std::uint8_t { sending, receiving };
enum class channel_outcome : std::uint8_t { done, closed, must_wait };

/// A counted reference to one side of a channel, or empty.
class channel_end {
public:
  /// The sending end, then the receiving one.
  static std::pair<channel_end, channel_end> make(const value_traits& traits, std::size_t capacity);

  channel_end() = default;
  channel_end(const channel_end& other) noexcept;
  channel_end(channel_end&& other) noexcept
      : core_(std::exchange(other.core_, nullptr)), side_(other.side_) {}
  channel_end& operator=(channel_end other) noexcept {
    std::swap(core_, other.core_);
    std::swap(side_, other.side_);
    return *this;
  }
  ~channel_end() {
    if (core_ != nullptr) leave();
  }

  /// These throw `usage_error` if it is empty.
  [[nodiscard]] channel_core& core() const {
    if (core_ == nullptr) refuse_empty();
    return *core_;
  }
  [[nodiscard]] channel_outcome try_send(void* value) const;
  [[nodiscard]] channel_outcome try_recv(void* optional) const;
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] std::size_t capacity() const;

  void close() const noexcept;
  [[nodiscard]] bool is_closed() const noexcept;

private:
  channel_end(channel_core& core, channel_side side) noexcept : core_(&core), side_(side) {}
  void leave() noexcept;
  [[noreturn, gnu::cold]] static void refuse_empty();

  channel_core* core_ = nullptr;
  channel_side side_ = channel_side::sending;
};

/// One send or receive that may wait. Each `_now` and `_or_queue` is true if it has ended.
class channel_request : public wait_queue::node {
public:
  explicit channel_request(channel_core& core) noexcept : core_(&core) {}

protected:
  channel_request(channel_request&&) noexcept = default;
  channel_request& operator=(channel_request&&) noexcept = default;
  ~channel_request() = default;

  [[nodiscard]] bool send_now(void* value) noexcept;
  [[nodiscard]] bool send_or_queue() noexcept;
  [[nodiscard]] bool recv_now(void* optional) noexcept;
  [[nodiscard]] bool recv_or_queue() noexcept;
  [[nodiscard]] bool withdraw() noexcept;

  /// Once it has ended, with no lock held. False if the channel was closed.
  [[nodiscard]] bool succeeded() {
    leftover_.destroy();
    if (error_) [[unlikely]] {
      rethrow_error();
    }
    return outcome_ == channel_outcome::done;
  }

private:
  friend channel_core;

  [[noreturn, gnu::cold]] void rethrow_error();
  template <class F>
  bool ends_by(F step) noexcept;

  channel_core* core_;
  void* payload_ = nullptr;  // A sender's T, or a receiver's std::optional<T>.
  channel_outcome outcome_ = channel_outcome::must_wait;
  std::exception_ptr error_;
  spent_value leftover_;
};

/// Source is std::optional<T>, or a std::reference_wrapper of the caller's.
template <class T, class Source>
class [[nodiscard]] send_wait final
    : public queued_wait<send_wait<T, Source>, result<>, channel_request> {
public:
  template <class... A>
  explicit send_wait(channel_core& core, A&&... source)
      : send_wait::queued_wait(core), source_(std::forward<A>(source)...) {}

private:
  friend leaf<send_wait, result<>>;

  std::optional<T>& source() noexcept { return source_; }

  bool attempt() noexcept { return !source() || this->send_now(std::addressof(*source())); }
  bool arm() noexcept override { return !this->send_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return "a channel, to send"; }

  result<> finish() {
    if (!source()) {
      throw_usage_error("send_from() was given an empty optional: put the value in it first");
    }
    if (!this->succeeded()) return errc::closed;
    source().reset();
    return {};
  }

  Source source_;
};

template <class T>
class [[nodiscard]] recv_wait final : public queued_wait<recv_wait<T>, result<T>, channel_request> {
public:
  explicit recv_wait(channel_core& core) noexcept : recv_wait::queued_wait(core) {}

private:
  friend leaf<recv_wait, result<T>>;

  bool attempt() noexcept { return this->recv_now(std::addressof(value_)); }
  bool arm() noexcept override { return !this->recv_or_queue(); }
  after_cancel on_cancel() noexcept override { return this->wake_if(this->withdraw()); }
  const char* waits_for() const noexcept override { return "a channel, to receive"; }

  result<T> finish() {
    if (!this->succeeded()) return errc::closed;
    return result<T>(std::in_place, std::move(*value_));
  }

  std::optional<T> value_;
};

}  // namespace forkline::detail
