// Which workers are parked, and who wakes them.
//
// One control word holds the number of active workers, the number that are searching for work, and
// the top of a stack of parked ones, tagged against reuse. Invariant: once work is published, some
// worker that is awake will still look at it.
//
//   producer:  publish work;  fence;  if nobody is searching, pop a worker and wake it to search
//   parker:    push itself and stop searching;  fence;  look at every queue again;  sleep
//
// A searcher that finds work and was the last one acts as a producer, so wake-ups spread while
// there is work left. A parker whose look finds work searches again, because any number of
// producers may have counted on it.
//
// A worker also wakes by itself, for a timer or a socket, and cannot leave the middle of the stack.
// So it only clears its `asleep` bit, and its entry goes stale until it parks again. Whoever clears
// that bit decides who woke it, which keeps the counts exact. A producer that pops a stale entry
// gives back the searcher it counted, and tries the next.
#pragma once

#include <forkline/detail/base/atomics.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

namespace forkline::detail {

template <class Atomics = native_atomics>
class idle_set {
public:
  /// All start active, and none searching.
  explicit idle_set(std::size_t workers)
      : control_(workers * one_active), sleepers_(std::make_unique<sleeper[]>(workers)) {}

  /// Any thread, after publishing work. The worker that the caller must wake, if any.
  [[nodiscard]] std::optional<std::size_t> choose_sleeper() noexcept {
    Atomics::full_fence();  // Pairs with the fence in begin_park().
    // Acquire, here and in the swap: pairs with the push in begin_park(), which wrote `below`.
    std::uint64_t control = control_.load(std::memory_order_acquire);
    while (searching_in(control) == 0 && top_in(control) != 0) {
      const std::size_t index = top_in(control) - 1;
      const std::uint64_t below = sleepers_[index].below.load(std::memory_order_relaxed);
      if (!control_.compare_exchange_weak(control, with_top(control, below) + one_searching,
                                          std::memory_order_acq_rel, std::memory_order_acquire)) {
        continue;
      }
      // Release: the worker may write `below` again, and use the count, once it sees this.
      if ((sleepers_[index].status.exchange(0, std::memory_order_acq_rel) & asleep) != 0) {
        return index;
      }
      control = control_.fetch_sub(one_searching, std::memory_order_acq_rel) - one_searching;
    }
    return std::nullopt;
  }

  void begin_search() noexcept { control_.fetch_add(one_searching, std::memory_order_relaxed); }

  /// For a searcher that found work. True if it was the last: then it must look at every queue, and
  /// call choose_sleeper() if work is left.
  [[nodiscard]] bool end_search() noexcept {
    const std::uint64_t before = control_.fetch_sub(one_searching, std::memory_order_acq_rel);
    if (searching_in(before) != 1) return false;
    Atomics::full_fence();  // Pairs with the fence in choose_sleeper().
    return true;
  }

  /// The caller must then look at every queue, sleep only if they are empty, and call end_park().
  void begin_park(std::size_t index, bool was_searching) noexcept {
    sleeper& self = sleepers_[index];
    const std::uint64_t leaving = one_active + (was_searching ? one_searching : 0);
    if ((self.status.exchange(asleep | stacked, std::memory_order_acq_rel) & stacked) != 0) {
      control_.fetch_sub(leaving, std::memory_order_acq_rel);
    } else {
      std::uint64_t control = control_.load(std::memory_order_relaxed);
      do {
        self.below.store(top_in(control), std::memory_order_relaxed);
      } while (!control_.compare_exchange_weak(control, with_top(control, index + 1) - leaving,
                                               std::memory_order_acq_rel,
                                               std::memory_order_relaxed));
    }
    Atomics::full_fence();  // Pairs with the fence in choose_sleeper().
  }

  /// True if this worker now counts as searching: a producer chose it, or its look saw work.
  [[nodiscard]] bool end_park(std::size_t index, bool saw_work) noexcept {
    const unsigned before = sleepers_[index].status.fetch_and(~asleep, std::memory_order_acq_rel);
    const bool was_chosen = (before & asleep) == 0;
    // Sequentially consistent: pairs with the monitor's look at active() before it sleeps.
    control_.fetch_add(one_active + (saw_work && !was_chosen ? one_searching : 0),
                       std::memory_order_seq_cst);
    return was_chosen || saw_work;
  }

  [[nodiscard]] std::size_t active() const noexcept {
    return (control_.load(std::memory_order_seq_cst) / one_active) & field_mask;
  }
  [[nodiscard]] std::size_t searching() const noexcept {
    return searching_in(control_.load(std::memory_order_relaxed));
  }

private:
  template <class U>
  using atomic = typename Atomics::template atomic<U>;

  // From the lowest bit: top (a worker's index + 1, or 0), searching, active, and a 28-bit tag.
  static constexpr unsigned field_bits = 12;
  static constexpr std::uint64_t field_mask = (std::uint64_t{1} << field_bits) - 1;
  static constexpr std::uint64_t one_searching = std::uint64_t{1} << field_bits;
  static constexpr std::uint64_t one_active = one_searching << field_bits;
  static constexpr std::uint64_t one_tag = one_active << field_bits;

  static constexpr unsigned asleep = 1;
  static constexpr unsigned stacked = 2;

  struct sleeper {
    atomic<unsigned> status{0};
    atomic<std::uint64_t> below{0};
  };

  static std::size_t top_in(std::uint64_t control) noexcept { return control & field_mask; }
  static std::size_t searching_in(std::uint64_t control) noexcept {
    return (control / one_searching) & field_mask;
  }
  static std::uint64_t with_top(std::uint64_t control, std::uint64_t top) noexcept {
    return ((control & ~field_mask) | top) + one_tag;
  }

  atomic<std::uint64_t> control_;
  std::unique_ptr<sleeper[]> sleepers_;
};

}  // namespace forkline::detail
