// The values that a channel buffers, oldest first, in a chain of blocks. Its owner locks it.
//
// A value never moves inside the buffer, and is never destroyed by it: pop() hands out a
// spent_value, to be destroyed once the lock is released. A block counts its holders, the buffer
// and those spent values. The last frees it, and the buffer reuses it only as the sole holder.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/channel/value_traits.hpp>

#include <atomic>
#include <cstddef>
#include <new>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// The values follow it in memory.
struct value_block {
  void release() noexcept;

  const value_traits* traits;
  value_block* next = nullptr;
  std::atomic<std::size_t> holders{1};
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

class value_buffer {
public:
  explicit value_buffer(const value_traits& traits, std::size_t capacity) noexcept;
  value_buffer(const value_buffer&) = delete;
  value_buffer& operator=(const value_buffer&) = delete;
  /// It must be empty.
  ~value_buffer();

  /// Allocates the blocks that `capacity` values pass through, as far as it would keep them.
  void reserve(std::size_t capacity);

  /// Exact with the lock, and recent without it.
  [[nodiscard]] std::size_t size() const noexcept { return load_relaxed(size_); }
  [[nodiscard]] const value_traits& traits() const noexcept { return traits_; }

  /// Moves from `value`. If it throws, nothing was added.
  void push(void* value) {
    if (write_ == write_end_) extend();
    traits_.move_to_storage(write_, value);
    write_ += traits_.size;
    store_relaxed(size_, size() + 1);
  }

  /// It must not be empty.
  [[nodiscard]] void* front() noexcept {
    if (read_ == read_end_) advance();
    return read_;
  }

  [[nodiscard]] spent_value pop() noexcept {
    void* const value = front();
    read_ += traits_.size;
    store_relaxed(size_, size() - 1);
    if (traits_.destroy == nullptr) return {};
    first_->holders.fetch_add(1, std::memory_order_relaxed);
    return {first_, value};
  }

  /// push(), for a caller that knows the type. False if it would need another block.
  template <class T>
  [[nodiscard, gnu::always_inline]] bool push_within_block(T& value) {
    std::byte* const place = write_;
    if (place == write_end_) return false;
    ::new (static_cast<void*>(place)) T(std::move(value));
    write_ = place + sizeof(T);
    store_relaxed(size_, size() + 1);
    return true;
  }

  /// `take(front())` and pop(), likewise. It must not be empty. If `take` throws, nothing changed.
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
  void extend();
  void advance() noexcept;
  [[nodiscard]] value_block* allocate() const;
  void keep_or_release(value_block& block) noexcept;
  [[nodiscard]] std::size_t max_spares() const noexcept;
  [[nodiscard]] std::byte* values_of(value_block& block) const noexcept;

  // Written for every value: these share a cache line with the channel's lock.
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
