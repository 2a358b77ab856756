// A growable work-stealing deque (Chase and Lev's) whose owner rarely pays for a fence.
//
// One thread, the owner, pushes and pops the newest entries. Any other thread, a thief, may steal
// the oldest. Each entry must be taken exactly once. The entries are at the indices [base, top).
// Only the owner moves `top`, and `base` only grows, by compare-and-swap (CAS).
//
// The owner and a thief may both want the last entry, so each fences before it reads the other end:
//
//   owner:  decrement top;  fence;  read base
//   thief:  read base;      fence;  read top;  CAS base
//
// Either the thief sees the smaller `top` and gives up, or the owner sees that this is the last
// entry and competes for it with a CAS of its own.
//
// A full fence on every pop would be a large part of the cost of a fork. But thieves want the
// oldest entries, and nearly all pops are of newer ones. So the owner publishes an index,
// `exposed`, a few entries above the last `base` that it saw. It raises that index when it notices
// that `base` has moved. It never lowers it, so a thief that reads a stale value only pays for a
// stronger fence than it needed. An entry's index decides which fences protect it:
//
// - Below `exposed`, the owner and the thief each use a full fence.
// - From `exposed` upwards, the owner uses a light fence, which is free. A thief only gets this far
//   if it steals all the exposed entries before the owner notices. It then pays for both sides with
//   a heavy fence, which is a system call. atomics.hpp explains light and heavy fences.
//
// One heavy fence serves every thief until the owner publishes a new `exposed`. The thief that made
// it had seen `base` move, so each later pop sees that too, and uses a full fence. The thief
// records this in `heavy_fence_state_`. Thieves that come during the call give up, and later ones
// need only a full fence. The owner makes a full fence between a new `exposed` and its next light
// one:
//
//   owner:  write exposed;  fence;  read base
//   thief:  read base;      fence;  read exposed
//
// So a thief that still reads the old `exposed` has its `base` seen by the owner. That entry is
// then below the new `exposed`, or else the owner finds that `base` has moved again.
//
// The entries are stored in a circular buffer that doubles when it is full. An outgrown buffer is
// kept until the deque is destroyed, because a thief may still be reading it.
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
  /// An `exposure` with which every pop uses a full fence, and no thief needs a heavy fence.
  static constexpr std::int64_t expose_all = std::numeric_limits<std::int64_t>::max() / 2;

  constexpr work_deque() = default;
  work_deque(const work_deque&) = delete;
  work_deque& operator=(const work_deque&) = delete;

  /// Call this before any other use. `capacity` must be a power of two. `exposure` is how many of
  /// the oldest entries can be stolen without a heavy fence, and must be at least 1. Throws
  /// std::bad_alloc.
  void open(std::int64_t capacity, std::int64_t exposure) {
    exposure_ = exposure;
    owner_exposed_ = exposure;
    exposed_.store(exposure, std::memory_order_relaxed);
    adopt(make_buffer(capacity));
  }

  ~work_deque() { delete buffer_.load(std::memory_order_relaxed); }

  /// Owner only. The fast path of a push. Returns false, and the caller must use push(), if the
  /// buffer may be full or if the entry would be exposed. An idle worker should be told of an
  /// exposed entry.
  [[nodiscard, gnu::always_inline]] bool try_push_deep(T* entry) noexcept {
    const std::int64_t top = load_relaxed(top_);
    if (static_cast<std::uint64_t>(top - owner_exposed_) >= deep_cells_) return false;
    place(entry, top);
    return true;
  }

  /// Owner only. Returns false if the buffer is full and there is no memory for a larger one.
  [[nodiscard]] bool push(T* entry) noexcept {
    const std::int64_t top = top_.load(std::memory_order_relaxed);
    if (top >= full_at_ && !make_room(top)) return false;
    place(entry, top);
    return true;
  }

  /// Owner only. Removes the newest entry without reading it, for a caller that knows which entry
  /// that is. Returns false if the deque is empty, for example because the entry was stolen.
  [[nodiscard, gnu::always_inline]] bool retract() noexcept {
    const std::int64_t index = load_relaxed(top_) - 1;
    // Release: a thief that acquires this value in steal() must still see the entries below it.
    top_.store(index, std::memory_order_release);
    Atomics::light_fence();  // Pairs with the heavy fence in fence_owner().
    if (__builtin_expect(index < owner_exposed_, 0) ||
        __builtin_expect(load_relaxed(base_) != seen_base_, 0)) {
      return retract_fenced(index);
    }
    return true;
  }

  /// Owner only. Stores `value` in `field`, which belongs to the newest entry. It is the fast paths
  /// of retract() and of a push of the same entry, with the store between them. Returns false, and
  /// changes nothing, where retract() would need a fence.
  template <class U>
  [[nodiscard, gnu::always_inline]] bool try_update_newest(U& field, U value) noexcept {
    const std::int64_t top = load_relaxed(top_);
    if (top <= owner_exposed_) return false;
    top_.store(top - 1, std::memory_order_release);
    Atomics::light_fence();  // Pairs with the heavy fence in fence_owner().
    const bool is_held = load_relaxed(base_) == seen_base_;
    if (is_held) [[likely]] {
      field = value;
    }
    // Release: publishes the field to the acquire in steal().
    top_.store(top, std::memory_order_release);
    return is_held;
  }

  /// Owner only. Takes the newest entry, or returns null if there is none.
  [[nodiscard]] T* pop() noexcept {
    if (empty()) return nullptr;
    const std::int64_t index = top_.load(std::memory_order_relaxed) - 1;
    return retract() ? cells_[index & mask_].load(std::memory_order_relaxed) : nullptr;
  }

  /// Owner only. Takes the oldest entry, or returns null if there is none. Unlike a thief, the
  /// owner knows `top`, so it needs no fence.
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

  /// Any thread. Takes the oldest entry. Returns null if there is none, if another thread took it
  /// first, or if a heavy fence was needed and either failed or is being made by another thief.
  [[nodiscard]] T* steal() noexcept {
    // Acquire: pairs with each CAS of base_, so that we see a top_ at least as recent as the one
    // seen by the thread that did the CAS.
    std::int64_t base = base_.load(std::memory_order_acquire);
    if (base >= top_.load(std::memory_order_relaxed)) return nullptr;
    Atomics::full_fence();  // Pairs with the fence in retract_fenced().
    // Acquire: pairs with the release in expose_from(). After that store, the owner uses a full
    // fence for every pop below the stored index.
    const std::int64_t exposed = exposed_.load(std::memory_order_acquire);
    if (base >= exposed && !fence_owner(exposed)) return nullptr;
    // Acquire: pairs with the owner's release stores to top_, and makes the entry visible.
    if (base >= top_.load(std::memory_order_acquire)) return nullptr;
    // Acquire: pairs with the release in adopt().
    const buffer* current = buffer_.load(std::memory_order_acquire);
    T* entry = current->cells[base & current->mask].load(std::memory_order_relaxed);
    const bool won = base_.compare_exchange_strong(base, base + 1, std::memory_order_seq_cst,
                                                   std::memory_order_relaxed);
    return won ? entry : nullptr;
  }

  /// Any thread. The result may be out of date, but on the owner's thread it is never too low.
  [[nodiscard]] std::size_t size() const noexcept {
    const std::int64_t base = base_.load(std::memory_order_relaxed);
    const std::int64_t top = top_.load(std::memory_order_relaxed);
    return top > base ? static_cast<std::size_t>(top - base) : 0;
  }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }
  /// Any thread. An estimate of whether steal() would make a heavy fence, if there is an entry.
  [[nodiscard]] bool needs_heavy_fence() const noexcept {
    const std::int64_t exposed = exposed_.load(std::memory_order_relaxed);
    return base_.load(std::memory_order_relaxed) >= exposed &&
           heavy_fence_state_.load(std::memory_order_relaxed) < begun_for(exposed);
  }

private:
  template <class U>
  using atomic = typename Atomics::template atomic<U>;

  struct buffer {
    std::int64_t mask = 0;
    std::unique_ptr<atomic<T*>[]> cells;
    std::unique_ptr<buffer> outgrown;
  };

  /// A value of `seen_base_` that sends the next pop to retract_fenced().
  static constexpr std::int64_t no_base = -1;

  // The values of `heavy_fence_state_`.
  static constexpr std::int64_t begun_for(std::int64_t exposed) noexcept { return 2 * exposed; }
  static constexpr std::int64_t made_for(std::int64_t exposed) noexcept {
    return begun_for(exposed) + 1;
  }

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

  /// Recomputes full_at_, and grows the buffer if it really is full. Returns false if out of
  /// memory.
  [[gnu::noinline]] bool make_room(std::int64_t top) noexcept {
    // Acquire: pairs with the CAS in steal(), so that a thief has read a cell before we reuse it.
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
    count_deep_cells();
    return true;
  }

  /// For a thief that has seen `base` reach `exposed`. Returns true once some thief has made a
  /// heavy fence for that value of `exposed`.
  [[nodiscard]] bool fence_owner(std::int64_t exposed) noexcept {
    // Acquire: pairs with the release below, so that we see every pop that had a light fence.
    std::int64_t state = heavy_fence_state_.load(std::memory_order_acquire);
    if (state >= begun_for(exposed)) return state == made_for(exposed);
    if (!heavy_fence_state_.compare_exchange_strong(state, begun_for(exposed),
                                                    std::memory_order_relaxed)) {
      return false;
    }
    const bool is_made = Atomics::heavy_fence();
    // This fails if a thief has begun a fence for a later `exposed`.
    std::int64_t begun = begun_for(exposed);
    heavy_fence_state_.compare_exchange_strong(begun, is_made ? made_for(exposed) : 0,
                                               std::memory_order_release,
                                               std::memory_order_relaxed);
    return is_made;
  }

  /// The slow path of retract(), for an entry that is exposed or when `base` has moved.
  [[gnu::noinline, gnu::cold]] bool retract_fenced(std::int64_t index) noexcept {
    Atomics::full_fence();  // Pairs with the fence in steal().
    std::int64_t base = base_.load(std::memory_order_relaxed);
    if (base < index) {
      expose_from(base);
      return true;
    }
    // This was the last entry, or there was none. Either way, the deque ends up empty.
    const bool won =
        base == index && base_.compare_exchange_strong(base, index + 1, std::memory_order_seq_cst,
                                                       std::memory_order_relaxed);
    top_.store(index + 1, std::memory_order_release);
    expose_from(index + 1);
    return won;
  }

  /// The caller has just made a full fence.
  void expose_from(std::int64_t base) noexcept {
    if (base + exposure_ == owner_exposed_) {
      seen_base_ = base;
      return;
    }
    seen_base_ = no_base;  // The next pop makes the fence that must follow the store below.
    owner_exposed_ = base + exposure_;
    count_deep_cells();
    // Release: a thief that acquires this value in steal() sees every pop that had a light fence.
    exposed_.store(owner_exposed_, std::memory_order_release);
  }

  void count_deep_cells() noexcept {
    deep_cells_ =
        full_at_ > owner_exposed_ ? static_cast<std::uint64_t>(full_at_ - owner_exposed_) : 0;
  }

  // Only the owner writes these. Other threads read only top_.
  alignas(cache_line_size) atomic<std::int64_t> top_{0};
  atomic<T*>* cells_ = nullptr;
  std::int64_t mask_ = 0;
  std::int64_t full_at_ = 0;        // The buffer may be full once top_ reaches this.
  std::int64_t seen_base_ = 0;      // The base from which exposed_ was computed, or no_base.
  std::int64_t owner_exposed_ = 0;  // The owner's copy of exposed_.
  std::uint64_t deep_cells_ = 0;  // From there up to full_at_, so that a push needs one comparison.
  std::int64_t exposure_ = 0;

  // Any thread reads these. Thieves write only base_ and heavy_fence_state_.
  alignas(cache_line_size) atomic<std::int64_t> base_{0};
  atomic<std::int64_t> exposed_{0};
  atomic<std::int64_t> heavy_fence_state_{0};
  atomic<buffer*> buffer_{nullptr};
};

}  // namespace forkline::detail
