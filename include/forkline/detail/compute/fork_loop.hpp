// Forks over a range of indices, and combines their values in order.
//
// A short range is a plain loop, with a single fork that stands for the rest of the range, and that
// shrinks as the loop goes on. A long range is halved, and so is a rest that has been stolen, so
// that many thieves soon have a part.
#pragma once

#include <forkline/detail/compute/fork_scope.hpp>
#include <forkline/detail/compute/plain_fork.hpp>

#include <cstddef>
#include <type_traits>
#include <utility>

namespace forkline::detail {

inline constexpr std::size_t longest_fork_loop = 16;

template <class T, class F, class C>
class halved_range final : fork_group {
public:
  /// Returns the combined value of [first, last), which is not empty. If the caller is a thief, and
  /// this range is all that it has stolen, `stolen` is that fork. It must be inside compute().
  [[gnu::noinline]] static T fold(std::size_t first, std::size_t last, F& fn, C& combine,
                                  fork_state* stolen) {
    halved_range range(fn, combine, stolen);
    try {
      return range.over(first, last);
    } catch (...) {
      range.rethrow_first();
    }
  }

private:
  halved_range(F& fn, C& combine, fork_state* stolen) noexcept
      : fork_group(stolen), fn_(fn), combine_(combine) {}

  T over(std::size_t first, std::size_t last) {
    if (last - first == 1) {
      try {
        return static_cast<T>(detail::call_branch(fn_, first));
      } catch (...) {
        fail();
      }
    }
    const auto half = [this](std::size_t from, std::size_t to) {
      return [this, from, to]() -> T { return over(from, to); };
    };
    const std::size_t middle = first + ((last - first) / 2);
    const auto lower = half(first, middle);
    auto [left, right] = detail::fork_two(lower, half(middle, last));
    return combine_(std::move(left), std::move(right));
  }

  F& fn_;
  C& combine_;
};

/// Returns `sum` combined with `fn(i)` for each `i` in [0, count).
template <class T, class F, class C>
[[gnu::always_inline]] inline T fork_fold(std::size_t count, T sum, F& fn, C& combine) {
  using halves = halved_range<T, F, C>;
  // Only a thief calls it.
  struct rest_of_range {
    T operator()() { return halves::fold(first, last, fn, combine, &stolen_fork()); }

    std::size_t first;
    std::size_t last;
    F& fn;
    [[no_unique_address]] std::conditional_t<std::is_empty_v<C> && is_cheap_temporary<C>, C, C&>
        combine;
  };

  if (count > longest_fork_loop && this_worker().computing != nullptr) [[unlikely]] {
    return combine(std::move(sum), halves::fold(0, count, fn, combine, nullptr));
  }
  if (count < 2) count_plain_step();
  std::size_t next = 0;
  while (next + 1 < count) {
    fork_of<rest_of_range> rest({next + 1, count, fn, combine});
    if (!rest.offer()) [[unlikely]] {
      sum = combine(std::move(sum), static_cast<T>(detail::call_branch(fn, next++)));
      continue;
    }
    try {
      do {
        sum = combine(std::move(sum), static_cast<T>(detail::call_branch(fn, next++)));
      } while (next + 1 != count && rest.try_update(rest.fn.first, next + 1));
    } catch (...) {
      rest.abandon();
    }
    if (rest.join()) return combine(std::move(sum), rest.take_result());
  }
  if (next == count) return sum;
  return combine(std::move(sum), static_cast<T>(detail::call_branch(fn, next)));
}

}  // namespace forkline::detail
