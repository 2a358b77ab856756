// The bytes of a stream that have been written and not yet read.
#pragma once

#include "io/simulated/request_bytes.hpp"

#include <cstdint>
#include <string>
#include <string_view>

namespace forkline::detail {

/// Unlike byte_queue, it moves each byte a bounded number of times even while it stays nearly full.
class stream_buffer {
public:
  [[nodiscard]] std::size_t size() const noexcept { return bytes_.size() - front_; }
  /// These count from the start of the stream.
  [[nodiscard]] std::uint64_t total_read() const noexcept { return total_read_; }
  [[nodiscard]] std::uint64_t total_written() const noexcept { return total_read_ + size(); }

  /// Appends the first `count` bytes of a write, and returns a view of the copy.
  std::string_view push(const io_request& write, std::size_t count) {
    if (front_ >= size()) bytes_.erase(0, std::exchange(front_, 0));
    if (write.action == io_action::write) {
      bytes_.append(static_cast<const char*>(write.data), count);
    } else {
      bytes_.append(bytes_of(write, count));
    }
    return std::string_view(bytes_).substr(bytes_.size() - count);
  }

  void pop(const io_request& read, std::size_t count) {
    front_ += bytes_.copy(room_of(read).data(), count, front_);
    total_read_ += count;
  }

private:
  std::string bytes_;
  std::size_t front_ = 0;
  std::uint64_t total_read_ = 0;
};

}  // namespace forkline::detail
