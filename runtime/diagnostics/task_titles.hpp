// What a task dump calls each task, so that a wait for a lock can say which task took it.
//
// A task that such a wait refers to gets a number, unless its name alone identifies it. The numbers
// count from 1 in each dump, so a simulation gives the same text for the same seed.
#pragma once

#include "runtime/base/describe.hpp"

#include <forkline/detail/sync/lock_core.hpp>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <ranges>
#include <string>
#include <string_view>
#include <unordered_map>

namespace forkline::detail {

class task_titles {
public:
  struct title {
    [[nodiscard]] std::string text() const {
      return describe_task(name) + (number != 0 ? " #" + std::to_string(number) : "");
    }

    std::string name;
    std::uintptr_t serial = 0;
    std::size_t number = 0;
  };

  /// The task must be locked. The result lives as long as *this.
  const title& add(const task_root& task) {
    return titles_.emplace_back(title{task.name ? *task.name : "", task.name.known_serial()});
  }

  /// Notes that describe_taker() will be asked about this value of lock_core::taker().
  void refer_to(std::uintptr_t taker) {
    if (taker != lock_core::nobody) takers_.emplace(taker, nullptr);
  }

  /// Call this once, after the last add() and refer_to().
  void assign_numbers() {
    if (takers_.empty()) return;
    std::unordered_map<std::string_view, std::size_t> uses;
    for (const title& each : titles_) ++uses[each.name];
    std::size_t numbered = 0;
    for (title& each : std::views::reverse(titles_)) {  // The walk found the newest first.
      const auto taker = takers_.find(each.serial);
      if (taker == takers_.end()) continue;
      taker->second = &each;
      if (each.name.empty() || uses[each.name] > 1) each.number = ++numbered;
    }
  }

  /// Returns what follows "locked by". It is empty if nobody is recorded.
  [[nodiscard]] std::string describe_taker(std::uintptr_t taker) const {
    if (taker == lock_core::nobody) return "";
    if (taker == lock_core::outside_any_task) return "code outside any task";
    const title* const found = takers_.at(taker);
    return found != nullptr ? found->text() : "a task that has ended or is on another runtime";
  }

  [[nodiscard]] std::size_t size() const noexcept { return titles_.size(); }

private:
  std::deque<title> titles_;
  std::unordered_map<std::uintptr_t, const title*> takers_;
};

}  // namespace forkline::detail
