// A parallel prefix scan that passes twice only over the elements that other workers took.
//
// The range is cut into chunks. A chunk can be scanned only once its carry is known, which is the
// combined value of all that comes before it. The scan goes in rounds, of two phases each:
//
// 1. The leader has the carry, and scans chunks from the front. Meanwhile any helpers start some
//    way ahead and move back towards it, and only sum their chunks. The phase ends when they meet.
// 2. The sums give the carry of each summed chunk, and of the rest of the range. The summed chunks
//    are scanned in parallel, while the rest gets a round of its own.
//
// Helpers are forks, so if no worker is free the leader takes every chunk, and there is one pass.
// With p workers the helpers start at p / (p + 1) of the range, which leaves the leader as much to
// do in the second phase as each of them. A counter of unclaimed chunks gives each chunk to one
// side, so nobody waits except at a join. The joins order all other accesses.
#pragma once

#include <forkline/detail/algorithm/sliced_loop.hpp>
#include <forkline/fork_join.hpp>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline::detail {

/// Whether the result at a place includes the element at that place.
enum class scan_kind : std::uint8_t { inclusive, exclusive };

/// In and Out are iterators. Use it inside a computation.
template <scan_kind Kind, class T, class In, class Out, class Op>
class prefix_scan {
public:
  prefix_scan(In input, Out output, std::ptrdiff_t size, Op& op)
      : input_(input), output_(output), size_(size), op_(op) {}

  /// Writes every result, and returns the total.
  T run(T initial) { return scan_from(0, std::move(initial)); }

private:
  /// The phases end within one chunk of each other, so each worker should have many.
  static constexpr std::ptrdiff_t chunks_per_worker = 64;

  /// Carries are computed serially, so there are never more chunks than about the square root of
  /// the size.
  [[nodiscard]] std::ptrdiff_t choose_chunk_length() const noexcept {
    const auto root = std::ptrdiff_t{1} << (std::bit_width(static_cast<std::size_t>(size_)) / 2);
    return std::max(root, size_ / (chunks_per_worker * workers_));
  }

  /// Scans everything from the element `first` on, and returns the total.
  T scan_from(std::ptrdiff_t first, T carry) {
    const std::ptrdiff_t chunks = (size_ - first) / chunk_ * workers_ / (workers_ + 1);
    if (workers_ == 1 || chunks < 2) return scan(first, size_, std::move(carry));
    const auto start_of = [&](std::ptrdiff_t chunk) { return first + (chunk * chunk_); };

    std::vector<std::optional<T>> storage(static_cast<std::size_t>(chunks));
    std::optional<T>* const sums = storage.data();
    std::ptrdiff_t front = 0;
    std::atomic<std::ptrdiff_t> back{chunks};
    std::atomic<std::ptrdiff_t> unclaimed{chunks};
    const auto claim = [&] { return unclaimed.fetch_sub(1, std::memory_order_relaxed) > 0; };
    const auto lead = [&] {
      for (; claim(); ++front) carry = scan(start_of(front), start_of(front + 1), std::move(carry));
    };
    const auto help = [&](std::size_t) {
      while (claim()) {
        const std::ptrdiff_t chunk = back.fetch_sub(1, std::memory_order_relaxed) - 1;
        sums[chunk].emplace(sum(start_of(chunk), start_of(chunk + 1)));
      }
    };
    const auto helpers = static_cast<std::size_t>(std::min(workers_, chunks) - 1);
    forkline::fork_join(lead, [&] { forkline::fork_join(helpers, help); });

    // Replace each sum by its chunk's carry.
    carry = detail::sliced_fold<calls_per_look>(
        front, chunks, std::move(carry), [this, sums](T& before, std::ptrdiff_t chunk) {
          T after = std::invoke(op_, T(before), std::as_const(*sums[chunk]));
          *sums[chunk] = std::exchange(before, std::move(after));
        });
    const auto rescan = [&](std::size_t index) {
      const std::ptrdiff_t chunk = front + static_cast<std::ptrdiff_t>(index);
      scan(start_of(chunk), start_of(chunk + 1), std::move(*sums[chunk]));
    };
    forkline::fork_join(
        [&] { carry = scan_from(start_of(chunks), std::move(carry)); },
        [&] { forkline::fork_join(static_cast<std::size_t>(chunks - front), rescan); });
    return carry;
  }

  /// Writes the results for [first, last), and returns the carry for what follows.
  T scan(std::ptrdiff_t first, std::ptrdiff_t last, T carry) const {
    const auto step = [input = input_, output = output_, &op = op_](T& total,
                                                                    std::ptrdiff_t index) {
      if constexpr (Kind == scan_kind::inclusive) {
        total = std::invoke(op, std::move(total), static_cast<const T&>(input[index]));
        output[index] = std::as_const(total);
      } else {
        T after = std::invoke(op, T(total), static_cast<const T&>(input[index]));
        output[index] = std::exchange(total, std::move(after));
      }
    };
    return detail::sliced_fold(first, last, std::move(carry), step);
  }

  /// Returns the combined value of [first, last), which must not be empty.
  [[nodiscard]] T sum(std::ptrdiff_t first, std::ptrdiff_t last) const {
    T total = detail::call_apart([&] { return sum_of<1>(input_ + first, op_); });
    ++first;
    if constexpr (std::is_trivially_copyable_v<T>) {
      const auto add_group = [from = input_ + first, &op = op_](T& before, std::ptrdiff_t group) {
        const T part = sum_of<calls_per_look>(from + (group * calls_per_look), op);
        before = std::invoke(op, std::move(before), part);
      };
      const std::ptrdiff_t groups = (last - first) / calls_per_look;
      total = detail::sliced_fold<calls_per_look>(0, groups, std::move(total), add_group);
      first += groups * calls_per_look;
    }
    const auto add_one = [input = input_, &op = op_](T& before, std::ptrdiff_t index) {
      before = std::invoke(op, std::move(before), static_cast<const T&>(input[index]));
    };
    return detail::sliced_fold(first, last, std::move(total), add_one);
  }

  /// Combines a group as a tree, so that the processor can overlap the calls.
  template <std::ptrdiff_t Length>
  [[nodiscard]] static T sum_of(In from, Op& op) {
    if constexpr (Length == 1) {
      return static_cast<const T&>(*from);
    } else {
      const T right = sum_of<Length / 2>(from + (Length / 2), op);
      return std::invoke(op, sum_of<Length / 2>(from, op), right);
    }
  }

  In input_;
  Out output_;
  std::ptrdiff_t size_;
  Op& op_;
  std::ptrdiff_t workers_ = available_workers();
  std::ptrdiff_t chunk_ = choose_chunk_length();
};

}  // namespace forkline::detail
