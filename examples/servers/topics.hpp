// Publish and subscribe, in which a publisher never waits for a subscriber.
//
// One mutex in `topics` guards every subscriber list and every inbox. A subscriber removes itself
// from the lists before it is destroyed, so any subscriber that a publisher finds there is alive.
#pragma once

#include <forkline/forkline.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>

namespace servers {

class subscriber;

/// Any thread may publish.
class topics {
public:
  /// Returns how many subscribers got the message.
  std::size_t publish(const std::string& topic, std::string_view message);

private:
  friend subscriber;
  std::atomic<std::uint64_t> next_number_ = 0;
  std::mutex mutex_;
  // A list is ordered by number. An order by address would differ between runs of a simulation.
  std::unordered_map<std::string, std::map<std::uint64_t, subscriber*>> lists_;
};

/// One connection's subscriptions and inbox. Only that connection's task may use it.
class subscriber {
public:
  static constexpr std::size_t max_inbox_bytes = 8 * 1024 * 1024;

  explicit subscriber(topics& hub) : hub_(hub), number_(hub.next_number_++) {}
  subscriber(const subscriber&) = delete;
  subscriber& operator=(const subscriber&) = delete;
  ~subscriber() {
    while (!names_.empty()) leave(*names_.begin());
  }

  [[nodiscard]] const std::set<std::string>& names() const { return names_; }

  void join(const std::string& topic) {
    names_.insert(topic);
    const std::lock_guard guard(hub_.mutex_);
    hub_.lists_[topic].emplace(number_, this);
  }

  void leave(const std::string& topic) {
    const std::lock_guard guard(hub_.mutex_);
    if (const auto list = hub_.lists_.find(topic); list != hub_.lists_.end()) {
      list->second.erase(number_);
      if (list->second.empty()) hub_.lists_.erase(list);
    }
    if (const auto name = names_.find(topic); name != names_.end()) names_.erase(name);
  }

  /// Waits until collect() has messages or an overflow to report.
  auto wait() { return has_mail_.wait(); }

  /// Moves the inbox's messages to the end of `out`. Returns false if the inbox overflowed, so that
  /// later messages were lost.
  bool collect(std::string& out) {
    const std::lock_guard guard(hub_.mutex_);
    out += std::exchange(inbox_, {});
    if (!has_overflowed_) has_mail_.reset();
    return !has_overflowed_;
  }

private:
  friend topics;

  bool deliver(std::string_view message) {
    if (inbox_.size() + message.size() > max_inbox_bytes) has_overflowed_ = true;
    if (!has_overflowed_) inbox_ += message;
    has_mail_.set();
    return !has_overflowed_;
  }

  topics& hub_;
  std::uint64_t number_;
  std::set<std::string> names_;
  forkline::event has_mail_;
  std::string inbox_;
  bool has_overflowed_ = false;
};

inline std::size_t topics::publish(const std::string& topic, std::string_view message) {
  const std::lock_guard guard(mutex_);
  const auto list = lists_.find(topic);
  if (list == lists_.end()) return 0;
  std::size_t count = 0;
  for (const auto& [number, each] : list->second) count += each->deliver(message) ? 1 : 0;
  return count;
}

}  // namespace servers
