// A growable Chase-Lev deque whose owner rarely pays for a fence.
//
// Entries sit at the indices [base, top). The owner pushes and pops at `top`; thieves take at
// `base`, by compare-and-swap. Both may want the same entry, so each announces itself and then
// looks at the other's end, with a fence between:
//
//   owner:  lower top;  fence;  read base        thief:  read base;  fence;  read top;  swap base
//
// Thieves want the oldest entries, and nearly all pops are of young ones. So the owner publishes
// `exposed`, a little above the last base it saw, and never lowers it. Below it both sides use a
// full fence. From it upwards the owner's fence is free, and a thief that gets so far before the
// owner has noticed pays for both, with a heavy fence.
//
// A buffer that was outgrown is kept until the deque ends, because a thief may still be reading it.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <new>

namespace forkline::detail {

template <class T, class Atomics = native_atomics>
class work_deque {
public:
  /// As an exposure: every pop is fenced, and no thief needs a heavy fence.
  static constexpr std::int64_t expose_all = std::numeric_limits<std::int64_t>::max() / 2;

  constexpr work_deque() = default;
  work_deque(const work_deque&) = delete;
  work_deque& operator=(const work_deque&) = delete;

  /// Before any other use. `capacity` is a power of two; `exposure`, at least 1, is how many of the
  /// oldest entries are cheap to steal. Throws std::bad_alloc.
  void open(std::int64_t capacity, std::int64_t exposure) {
    exposure_ = exposure;
    owner_exposed_ = exposure;
    exposed_.store(exposure, std::memory_order_relaxed);
    adopt(make_buffer(capacity));
  }

  ~work_deque() { delete buffer_.load(std::memory_order_relaxed); }

  /// Owner. Pushes, unless the entry would be among the oldest, which an idle worker should hear
  /// of, or the buffer may be full. Then call push().
  [[nodiscard, gnu::always_inline]] bool try_push_deep(T* entry) noexcept {
    const std::int64_t top = load_relaxed(top_);
    if (top < owner_exposed_ || top >= full_at_) return false;
    place(entry, top);
    return true;
  }

  /// Owner. False if the buffer is full and there is no memory for a larger one.
  [[nodiscard]] bool push(T* entry) noexcept {
    const std::int64_t top = top_.load(std::memory_order_relaxed);
    if (top >= full_at_ && !make_room(top)) return false;
    place(entry, top);
    return true;
  }

  /// Owner. Takes back the newest entry, for a caller that knows which that is. False if empty.
  [[nodiscard, gnu::always_inline]] bool retract() noexcept {
    const std::int64_t index = load_relaxed(top_) - 1;
    // Release: a thief that reads this top must still see the entries below it.
    top_.store(index, std::memory_order_release);
    Atomics::light_fence();  // Pairs with the heavy fence in steal().
    if (__builtin_expect(index < owner_exposed_, 0) ||
        __builtin_expect(load_relaxed(base_) != seen_base_, 0)) {
      return retract_fenced(index);
    }
    return true;
  }

  /// Owner. The newest entry, or null.
  [[nodiscard]] T* pop() noexcept {
    if (empty()) return nullptr;
    const std::int64_t index = top_.load(std::memory_order_relaxed) - 1;
    return retract() ? cells_[index & mask_].load(std::memory_order_relaxed) : nullptr;
  }

  /// Owner. The oldest entry, or null. Knowing `top`, it needs no fence.
  [[nodiscard]] T* pop_oldest() noexcept {
    const std::int64_t top = top_.load(std::memory_order_relaxed);
    std::int64_t base = base_.load(std::memory_order_relaxed);
    while (base < top) {
      if (base_.compare_exchange_strong(base, base + 1, std::memory_order_seq_cst,
                                        std::memory_order_relaxed)) {
        return cells_[base & mask_].load(std::memory_order_relaxed);
      }
    }
    return nullptr;
  }

  /// Any thread. The oldest entry; null if there is none or another thread took it first.
  [[nodiscard]] T* steal() noexcept {
    // Acquire: pairs with the swaps of base_, so that top_ is read no older than their takers did.
    std::int64_t base = base_.load(std::memory_order_acquire);
    if (base >= top_.load(std::memory_order_relaxed)) return nullptr;
    // Acquire: pairs with the release in expose_from(), after which no pop below it is unfenced.
    if (base < exposed_.load(std::memory_order_acquire)) {
      Atomics::full_fence();  // Pairs with the fence in retract_fenced().
    } else if (!Atomics::heavy_fence()) {
      return nullptr;
    }
    // Acquire: pairs with the owner's release stores, and makes the entry visible.
    if (base >= top_.load(std::memory_order_acquire)) return nullptr;
    // Acquire: pairs with the release in adopt().
    const buffer* current = buffer_.load(std::memory_order_acquire);
    T* entry = current->cells[base & current->mask].load(std::memory_order_relaxed);
    const bool won = base_.compare_exchange_strong(base, base + 1, std::memory_order_seq_cst,
                                                   std::memory_order_relaxed);
    return won ? entry : nullptr;
  }

  /// Any thread; an estimate. The owner never finds it too low.
  [[nodiscard]] std::size_t size() const noexcept {
    const std::int64_t base = base_.load(std::memory_order_relaxed);
    const std::int64_t top = top_.load(std::memory_order_relaxed);
    return top > base ? static_cast<std::size_t>(top - base) : 0;
  }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }

private:
  template <class U>
  using atomic = typename Atomics::template atomic<U>;

  struct buffer {
    std::int64_t mask = 0;
    std::unique_ptr<atomic<T*>[]> cells;
    std::unique_ptr<buffer> outgrown;
  };

  static std::unique_ptr<buffer> make_buffer(std::int64_t capacity) {
    auto made = std::make_unique<buffer>();
    made->mask = capacity - 1;
    made->cells = std::make_unique<atomic<T*>[]>(static_cast<std::size_t>(capacity));
    return made;
  }

  void adopt(std::unique_ptr<buffer> larger) noexcept {
    larger->outgrown.reset(buffer_.load(std::memory_order_relaxed));
    cells_ = larger->cells.get();
    mask_ = larger->mask;
    // Release: publishes the copied entries to the acquire in steal().
    buffer_.store(larger.release(), std::memory_order_release);
  }

  [[gnu::always_inline]] void place(T* entry, std::int64_t top) noexcept {
    store_relaxed(cells_[top & mask_], entry);
    // Release: publishes the entry to the acquire in steal().
    top_.store(top + 1, std::memory_order_release);
  }

  [[gnu::noinline]] bool make_room(std::int64_t top) noexcept {
    // Acquire: pairs with the swap in steal(), whose read of a cell comes before its reuse.
    const std::int64_t base = base_.load(std::memory_order_acquire);
    if (top - base > mask_) {
      try {
        auto larger = make_buffer(2 * (mask_ + 1));
        for (std::int64_t index = base; index < top; ++index) {
          T* entry = cells_[index & mask_].load(std::memory_order_relaxed);
          larger->cells[index & larger->mask].store(entry, std::memory_order_relaxed);
        }
        adopt(std::move(larger));
      } catch (const std::bad_alloc&) {
        return false;
      }
    }
    full_at_ = base + mask_ + 1;
    return true;
  }

  [[gnu::noinline, gnu::cold]] bool retract_fenced(std::int64_t index) noexcept {
    Atomics::full_fence();  // Pairs with either fence in steal().
    std::int64_t base = base_.load(std::memory_order_relaxed);
    if (base < index) {
      expose_from(base);
      return true;
    }
    const bool won =
        base == index && base_.compare_exchange_strong(base, index + 1, std::memory_order_seq_cst,
                                                       std::memory_order_relaxed);
    top_.store(index + 1, std::memory_order_release);
    expose_from(index + 1);
    return won;
  }

  void expose_from(std::int64_t base) noexcept {
    if (base == seen_base_) return;
    seen_base_ = base;
    owner_exposed_ = base + exposure_;
    // Release: orders every unfenced pop so far before the acquire in steal().
    exposed_.store(owner_exposed_, std::memory_order_release);
  }

  // The owner writes; only top_ is read by others.
  alignas(cache_line_size) atomic<std::int64_t> top_{0};
  atomic<T*>* cells_ = nullptr;
  std::int64_t mask_ = 0;
  std::int64_t full_at_ = 0;
  std::int64_t seen_base_ = 0;
  std::int64_t owner_exposed_ = 0;
  std::int64_t exposure_ = 0;

  // Any thread.
  alignas(cache_line_size) atomic<std::int64_t> base_{0};
  atomic<std::int64_t> exposed_{0};
  atomic<buffer*> buffer_{nullptr};
};

}  // namespace forkline::detail
