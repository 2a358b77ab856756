// Keys and values in memory, with expiry. Any thread may call any member.
//
// Each key belongs to one shard, and is guarded by that shard's lock. No task awaits while it holds
// a lock, so a std::mutex is enough. An expired entry is removed when it is next looked up, or by
// sweep().
#pragma once

#include <forkline/forkline.hpp>

#include <array>
#include <atomic>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>

namespace servers {

class store {
public:
  struct entry {
    std::string value;
    forkline::time_point expiry = forkline::time_point::max();
  };

  explicit store(std::size_t max_bytes) : max_bytes_(max_bytes) {}

  std::optional<std::string> get(const std::string& key) {
    shard& part = shard_of(key);
    const std::lock_guard guard(part.mutex);
    const auto found = find_live(part, key);
    return found == part.entries.end() ? std::nullopt : std::optional(found->second.value);
  }

  /// Returns true if the key existed.
  bool erase(const std::string& key) {
    shard& part = shard_of(key);
    const std::lock_guard guard(part.mutex);
    const auto found = find_live(part, key);
    if (found == part.entries.end()) return false;
    remove(part, found);
    return true;
  }

  /// Atomically replaces the entry with the `result<entry>` that `change` returns. `change` gets
  /// the old entry, or null. Returns the error from `change`, or errc::full at the memory limit.
  template <std::invocable<const entry*> Change>
  forkline::result<> update(const std::string& key, Change change) {
    shard& part = shard_of(key);
    const std::lock_guard guard(part.mutex);
    const auto found = find_live(part, key);
    const entry* old = found == part.entries.end() ? nullptr : &found->second;
    forkline::result<entry> next = change(old);
    if (!next) return next.error();

    const std::size_t added = cost(key, *next);
    const std::size_t freed = old != nullptr ? cost(key, *old) : 0;
    if (added > freed && bytes_ + added - freed > max_bytes_) return forkline::errc::full;
    // Swapped, because assigning a short string would keep a long one's memory.
    entry& slot = old != nullptr ? found->second : part.entries[key];
    slot.value.swap(next->value);
    slot.expiry = next->expiry;
    bytes_ += added - freed;
    return {};
  }

  /// Frees the expired entries that nobody asks for, a shard at a time, until it is cancelled.
  forkline::task<> sweep() {
    forkline::interval pace(std::chrono::milliseconds(100));
    for (std::size_t turn = 0;; ++turn) {
      const forkline::time_point time = co_await pace.tick();
      shard& part = shards_[turn % shards_.size()];
      const std::lock_guard guard(part.mutex);
      for (auto at = part.entries.begin(); at != part.entries.end();) {
        at = at->second.expiry <= time ? remove(part, at) : std::next(at);
      }
    }
  }

private:
  using table = std::unordered_map<std::string, entry>;

  struct alignas(64) shard {
    std::mutex mutex;
    table entries;
  };

  static std::size_t cost(const std::string& key, const entry& held) {
    return sizeof(table::value_type) + key.size() + held.value.size();
  }

  shard& shard_of(const std::string& key) { return shards_[table::hasher()(key) % shards_.size()]; }

  table::iterator remove(shard& part, table::iterator at) {
    bytes_ -= cost(at->first, at->second);
    return part.entries.erase(at);
  }

  table::iterator find_live(shard& part, const std::string& key) {
    const auto found = part.entries.find(key);
    if (found == part.entries.end() || forkline::now() < found->second.expiry) return found;
    remove(part, found);
    return part.entries.end();
  }

  std::array<shard, 64> shards_;
  std::size_t max_bytes_;
  std::atomic<std::size_t> bytes_ = 0;  // Racing writers may each exceed the limit by one entry.
};

}  // namespace servers
