// What a simulated network or disk will do later, such as deliver a packet.
//
// Unlike the timer wheel, it owns its entries, and keeps the order of those with equal times.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <limits>
#include <tuple>
#include <utility>
#include <vector>

namespace forkline::detail {

class agenda {
public:
  void add(std::int64_t due_ns, std::function<void()> action) {
    heap_.push_back({due_ns, added_++, std::move(action)});
    std::ranges::push_heap(heap_, is_later);
  }

  /// Returns INT64_MAX if there is no entry.
  [[nodiscard]] std::int64_t next_due_ns() const noexcept {
    return heap_.empty() ? std::numeric_limits<std::int64_t>::max() : heap_.front().due_ns;
  }

  /// An action may add entries.
  void run_due(std::int64_t now_ns) {
    while (next_due_ns() <= now_ns) {
      std::ranges::pop_heap(heap_, is_later);
      const std::function<void()> action = std::move(heap_.back().action);
      heap_.pop_back();
      action();
    }
  }

private:
  struct entry {
    std::int64_t due_ns;
    std::uint64_t number;
    std::function<void()> action;
  };

  static bool is_later(const entry& left, const entry& right) noexcept {
    return std::tie(left.due_ns, left.number) > std::tie(right.due_ns, right.number);
  }

  std::vector<entry> heap_;
  std::uint64_t added_ = 0;
};

}  // namespace forkline::detail
