// Which workers are parked, and which of them to wake for new work.
//
// A wake-up must not be lost when work is queued just as the last worker parks. But waking a worker
// for every runnable would be too slow, so a producer wakes nobody if some worker is already
// searching for work to steal. The invariant is that once work has been queued, some worker that is
// awake will still look at it. Each side writes and then, after a full fence, reads what the other
// writes, so at least one of them sees the other:
//
//   producer:  queue the work;  fence;  if nobody is searching, pop a parked worker and wake it
//   parker:    push itself and stop searching;  fence;  sleep unless there is work for it
//
// There is work for a parker if its own queues are not empty. If it leaves no searcher behind,
// there also is if the injector is not empty, or another worker has work to spare (worker.hpp). A
// smaller amount is left to the worker that holds it, which is awake. If that worker is stuck, the
// monitor acts as the producer, and may ask for several searchers instead of one.
//
// A woken worker counts as searching from the moment that it is popped. When the last searcher
// finds work it acts as a producer, so wake-ups spread for as long as work is left. A parker that
// sees work in its last look becomes a searcher again, because producers may have been relying on
// it.
//
// One atomic control word holds the number of active (not parked) workers, the number of searchers,
// and the top of a lock-free stack of parked workers, with a tag against the ABA problem.
//
// A worker may also wake by itself, for a timer or a socket, and it cannot remove itself from the
// middle of the stack. So it only clears its `asleep` bit, and leaves a stale entry, which becomes
// valid again when it next parks. A producer clears that bit too, and whichever does so first is
// the one that woke the worker, which keeps the counts exact. A producer that pops a stale entry
// undoes the searcher that it counted, and tries again with the new control word. That also covers
// any producer that relied on the undone searcher: this one goes on until it has woken a worker,
// enough are searching, or none is parked.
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
  /// Every worker starts active, and none is searching.
  explicit idle_set(std::size_t workers)
      : control_(workers * one_active), sleepers_(std::make_unique<sleeper[]>(workers)) {}

  /// Any thread may call this after queueing work. Returns the worker that it must wake, if any.
  /// There is none if `enough` workers, which must be at least one, are searching.
  [[nodiscard]] std::optional<std::size_t> choose_sleeper(std::size_t enough = 1) noexcept {
    Atomics::full_fence();  // Pairs with the fence in begin_park().
    // Acquire, here and in the swap: pairs with the push in begin_park(), which wrote `below`.
    std::uint64_t control = control_.load(std::memory_order_acquire);
    while (searching_in(control) < enough && top_in(control) != 0) {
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

  /// For a searcher that found work. Returns true if it was the last searcher. It must then look at
  /// every queue, and call choose_sleeper() if work is left.
  [[nodiscard]] bool end_search() noexcept {
    const std::uint64_t before = control_.fetch_sub(one_searching, std::memory_order_acq_rel);
    if (searching_in(before) != 1) return false;
    Atomics::full_fence();  // Pairs with the fence in choose_sleeper().
    return true;
  }

  /// The caller must then look for work once more, sleep only if there is none, and call
  /// end_park().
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

  /// Returns true if this worker now counts as searching, because a producer chose it or it saw
  /// work.
  [[nodiscard]] bool end_park(std::size_t index, bool saw_work) noexcept {
    const unsigned before = sleepers_[index].status.fetch_and(~asleep, std::memory_order_acq_rel);
    const bool was_chosen = (before & asleep) == 0;
    control_.fetch_add(one_active + (saw_work && !was_chosen ? one_searching : 0),
                       std::memory_order_acq_rel);
    return was_chosen || saw_work;
  }

  [[nodiscard]] std::size_t active() const noexcept {
    return (control_.load(std::memory_order_relaxed) / one_active) & field_mask;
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
