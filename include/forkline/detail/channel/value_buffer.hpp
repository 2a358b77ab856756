// The buffer of a channel: a first-in, first-out queue of values in a chain of blocks. It does no
// locking; the channel's lock guards it.
//
// A value's destructor may use the channel, so it must not run under that lock. The buffer
// therefore never moves or destroys a value that it holds. Instead pop() returns a popped_value,
// which the caller destroys after unlocking.
//
// That value still lives in its block, so blocks are reference counted. The buffer holds one
// reference and each popped_value another. Whoever drops the last reference frees the block, and
// the buffer reuses a block only if it holds the only reference.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include <atomic>
#include <cstddef>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Describes a channel's value type, so that most of the channel is compiled only once.
struct value_traits {
  std::size_t size;
  std::size_t alignment;
  void (*move_to_storage)(void* storage, void* value);
  void (*move_to_optional)(void* optional, void* value);
  void (*destroy)(void* value) noexcept;  // Null if the type is trivially destructible.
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

/// The header of a block. The values follow it in the same allocation.
struct value_block {
  void release() noexcept;

  const value_traits* traits;
  value_block* next = nullptr;
  std::atomic<std::size_t> references{1};
};

/// A value that has been removed from the buffer but not yet destroyed. Call destroy() once no lock
/// is held. It keeps its block alive, so it may outlive the channel.
struct popped_value {
  void destroy() noexcept {
    if (block != nullptr) destroy_and_release();
  }
  void destroy_and_release() noexcept;

  value_block* block = nullptr;
  void* value = nullptr;
};

class value_buffer {
public:
  explicit value_buffer(const value_traits& traits, std::size_t capacity) noexcept;
  value_buffer(const value_buffer&) = delete;
  value_buffer& operator=(const value_buffer&) = delete;
  /// The buffer must be empty.
  ~value_buffer();

  /// Allocates in advance the blocks that `capacity` values need, up to the limit on spare blocks.
  void reserve(std::size_t capacity);

  /// The result is exact if the caller holds the lock, and may be out of date otherwise.
  [[nodiscard]] std::size_t size() const noexcept { return load_relaxed(size_); }
  [[nodiscard]] const value_traits& traits() const noexcept { return traits_; }

  /// Moves from `value` into the buffer. If this throws, nothing was added.
  void push(void* value) {
    if (write_ == write_end_) extend();
    traits_.move_to_storage(write_, value);
    write_ += traits_.size;
    store_relaxed(size_, size() + 1);
  }

  /// Returns the oldest value. Here and in pop(), the buffer must not be empty.
  [[nodiscard]] void* front() noexcept {
    if (read_ == read_end_) advance();
    return read_;
  }

  [[nodiscard]] popped_value pop() noexcept {
    void* const value = front();
    read_ += traits_.size;
    store_relaxed(size_, size() - 1);
    if (traits_.destroy == nullptr) return {};
    first_->references.fetch_add(1, std::memory_order_relaxed);
    return {first_, value};
  }

  /// A faster push() for a caller that knows the type. It returns false, having done nothing, if
  /// the current block is full.
  template <class T>
  [[nodiscard, gnu::always_inline]] bool push_within_block(T& value) {
    std::byte* const place = write_;
    if (place == write_end_) return false;
    ::new (static_cast<void*>(place)) T(std::move(value));
    write_ = place + sizeof(T);
    store_relaxed(size_, size() + 1);
    return true;
  }

  /// Calls `take` on the oldest value and pops it, for a caller that knows the type. It returns
  /// false, having done nothing, if that value is in the next block. The buffer must not be empty.
  /// If `take` throws, the value stays in the buffer.
  template <class T, class F>
    requires std::is_trivially_destructible_v<T>
  [[nodiscard, gnu::always_inline]] bool pop_within_block(F take) {
    std::byte* const place = read_;
    if (place == read_end_) return false;
    take(*std::launder(reinterpret_cast<T*>(place)));
    read_ = place + sizeof(T);
    store_relaxed(size_, size() - 1);
    return true;
  }

private:
  /// Adds a block at the back, reusing a spare one if it can.
  void extend();
  /// Moves on from the first block, all of whose values have been popped.
  void advance() noexcept;
  [[nodiscard]] value_block* allocate() const;
  void keep_or_release(value_block& block) noexcept;
  [[nodiscard]] std::size_t max_spares() const noexcept;
  [[nodiscard]] std::byte* values_of(value_block& block) const noexcept;

  // These are written for every value, and share a cache line with the channel's lock.
  std::atomic<std::size_t> size_{0};
  std::byte* read_ = nullptr;
  std::byte* write_ = nullptr;

  std::byte* read_end_ = nullptr;
  std::byte* write_end_ = nullptr;
  const value_traits& traits_;
  std::size_t values_per_block_;
  value_block* first_ = nullptr;
  value_block* last_ = nullptr;
  value_block* spares_ = nullptr;
  std::size_t spare_count_ = 0;
};

}  // namespace forkline::detail
