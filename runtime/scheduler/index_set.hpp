// A set of small numbers, one bit each, that any thread may change or read.
//
// Every access is relaxed. A member is a hint of where to look, and what is found there has its own
// protocol. Where a member must not be missed, the fences of idle_set.hpp order the two threads.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace forkline::detail {

class index_set {
public:
  /// The members are below `limit`.
  explicit index_set(std::size_t limit)
      : count_((limit + bits - 1) / bits), words_(std::make_unique<word[]>(count_)) {}

  [[nodiscard]] bool contains(std::size_t index) const noexcept {
    return (read(index / bits) & bit_of(index)) != 0;
  }

  /// These two write only if that changes the set, so that readers keep their copies in the cache.
  void add(std::size_t index) noexcept {
    if (!contains(index)) words_[index / bits].fetch_or(bit_of(index), std::memory_order_relaxed);
  }
  void remove(std::size_t index) noexcept {
    if (contains(index)) words_[index / bits].fetch_and(~bit_of(index), std::memory_order_relaxed);
  }

  /// Calls `visit` with each member until it returns true, and returns whether it did. `seed` picks
  /// the word and the bit at which to start.
  template <class F>
  bool any_of(F visit, std::size_t seed = 0) const noexcept {
    const auto shift = static_cast<int>(seed % bits);
    for (std::size_t step = 0, at = (seed / bits) % count_; step < count_; ++step) {
      for (std::uint64_t left = std::rotr(read(at), shift); left != 0; left &= left - 1) {
        const auto bit = static_cast<std::size_t>(std::countr_zero(left) + shift) % bits;
        if (visit((at * bits) + bit)) return true;
      }
      if (++at == count_) at = 0;
    }
    return false;
  }

private:
  using word = std::atomic<std::uint64_t>;
  static constexpr std::size_t bits = 64;

  static std::uint64_t bit_of(std::size_t index) noexcept {
    return std::uint64_t{1} << (index % bits);
  }
  [[nodiscard]] std::uint64_t read(std::size_t at) const noexcept {
    return words_[at].load(std::memory_order_relaxed);
  }

  std::size_t count_;
  std::unique_ptr<word[]> words_;
};

}  // namespace forkline::detail
