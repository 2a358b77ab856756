// A connection in memory whose bytes a test can hold back, change and count.
#pragma once

#include <forkline/io/writable_base.hpp>
#include <forkline/promise.hpp>

#include <algorithm>
#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

namespace forkline::testing {

/// One direction.
class wire {
public:
  static constexpr std::size_t plenty = std::numeric_limits<std::size_t>::max();

  struct state {
    std::string bytes;
    std::size_t capacity = plenty;
    std::size_t allowance = plenty;  // How many more bytes the reader may have.
    std::size_t write_count = 0;
    bool has_ended = false;
    bool reader_is_closed = false;
    bool writer_is_closed = false;
    bool reader_waits = false;  // Cleared by a test that wants to see the next wait.
    bool writer_waits = false;
  };

  void change(const std::function<void(state&)>& edit) {
    const std::lock_guard lock(mutex_);
    edit(state_);
    for (promise<>& waiter : waiters_) waiter.set_value();
    waiters_.clear();
  }

  task<> until(bool state::* flag) {
    while (auto changed = unless([&](const state& now) { return now.*flag; })) co_await *changed;
  }

  task<result<std::size_t>> read(mutable_buffer room) {
    const auto can_read = [](const state& now) {
      return now.reader_is_closed || (now.bytes.empty() ? now.has_ended : now.allowance != 0);
    };
    if (unless(can_read)) change([](state& now) { now.reader_waits = true; });
    while (auto changed = unless(can_read)) co_await *changed;
    result<std::size_t> count = errc::closed;
    change([&](state& now) {
      if (now.reader_is_closed) return;
      count =
          now.bytes.copy(reinterpret_cast<char*>(room.data()), room.first(now.allowance).size());
      now.bytes.erase(0, *count);
      now.allowance -= *count;
    });
    co_return count;
  }

  task<result<std::size_t>> write(const_buffer bytes) {
    const auto can_write = [](const state& now) {
      return now.writer_is_closed || now.bytes.size() < now.capacity;
    };
    if (unless(can_write)) change([](state& now) { now.writer_waits = true; });
    while (auto changed = unless(can_write)) co_await *changed;
    result<std::size_t> count = errc::closed;
    change([&](state& now) {
      if (now.writer_is_closed) return;
      ++now.write_count;
      count = std::min(bytes.size(), now.capacity - now.bytes.size());
      now.bytes.append(reinterpret_cast<const char*>(bytes.data()), *count);
    });
    co_return count;
  }

private:
  /// Waits for the next change, unless `holds` is true already.
  std::optional<future<>> unless(const std::function<bool(const state&)>& holds) {
    const std::lock_guard lock(mutex_);
    if (holds(state_)) return std::nullopt;
    return waiters_.emplace_back().get_future();
  }

  std::mutex mutex_;
  state state_;
  std::vector<promise<>> waiters_;
};

/// It borrows both wires.
class wire_end : public writable_base<wire_end> {
public:
  wire_end(wire& in, wire& out) noexcept : in_(&in), out_(&out) {}

  task<result<std::size_t>> read(mutable_buffer room) { return in_->read(room); }
  task<result<std::size_t>> write_some(const_buffer bytes) { return out_->write(bytes); }

  result<> shutdown_write() {
    out_->change([](wire::state& now) { now.has_ended = true; });
    return {};
  }
  void close() {
    in_->change([](wire::state& now) { now.reader_is_closed = true; });
    out_->change([](wire::state& now) { now.has_ended = now.writer_is_closed = true; });
  }

private:
  wire* in_;
  wire* out_;
};

}  // namespace forkline::testing
