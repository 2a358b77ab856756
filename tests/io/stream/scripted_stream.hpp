// A stream that does what its script says, and records what it was asked.
#pragma once

#include <forkline/io/writable_base.hpp>
#include <forkline/promise.hpp>
#include <forkline/sleep.hpp>

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <deque>
#include <string>
#include <system_error>
#include <variant>

namespace forkline::testing {

/// Waits until it is cancelled.
struct stall {};

class scripted_stream : public writable_base<scripted_stream> {
public:
  /// Each text arrives as one read if there is room. After the script, the stream has ended.
  std::deque<std::variant<std::string, std::errc, stall>> reads;
  /// Each number is the most that one write takes. After the script, writes take everything.
  std::deque<std::variant<std::size_t, std::errc, stall>> writes;

  std::string output;
  std::size_t read_calls = 0;
  std::size_t write_calls = 0;
  bool is_shut_down = false;

  /// Ready when the next stall begins.
  future<> next_stall() {
    stalled_ = promise<>();
    return stalled_.get_future();
  }

  task<result<std::size_t>> read(mutable_buffer room) {
    ++read_calls;
    if (reads.empty()) co_return std::size_t{0};
    auto* text = std::get_if<std::string>(&reads.front());
    if (text == nullptr) co_return co_await fail(reads);
    const std::size_t count = text->copy(reinterpret_cast<char*>(room.data()), room.size());
    text->erase(0, count);
    if (text->empty()) reads.pop_front();
    co_return count;
  }

  task<result<std::size_t>> write_some(const_buffer bytes) {
    ++write_calls;
    if (!writes.empty()) {
      const auto* most = std::get_if<std::size_t>(&writes.front());
      if (most == nullptr) co_return co_await fail(writes);
      bytes = bytes.first(*most);
      writes.pop_front();
    }
    output.append(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    co_return bytes.size();
  }

  result<> shutdown_write() {
    is_shut_down = true;
    return {};
  }

private:
  template <class Script>
  task<std::errc> fail(Script& script) {
    const auto step = script.front();
    script.pop_front();
    if (std::holds_alternative<stall>(step)) {
      stalled_.set_value();
      co_await sleep_for(std::chrono::hours(1));
    }
    co_return std::get<std::errc>(step);
  }

  promise<> stalled_;
};

}  // namespace forkline::testing
