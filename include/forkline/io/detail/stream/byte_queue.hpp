// A queue of bytes in one contiguous block.
#pragma once

#include <forkline/io/buffer.hpp>

#include <cstddef>
#include <memory>
#include <string_view>

namespace forkline::detail {

/// It allocates on first use. If an allocation fails, the call throws and changes nothing.
class byte_queue {
public:
  /// The capacity while a quiet connection waits. Most requests fit, and 10,000 queues take 20 MB.
  static constexpr std::size_t idle_capacity = 2048;
  /// The capacity while a connection is busy. Larger reads would save almost no system calls.
  static constexpr std::size_t bulk_capacity = 65536;

  byte_queue() = default;
  byte_queue(byte_queue&& other) noexcept { swap(other); }
  byte_queue& operator=(byte_queue&& other) noexcept {
    byte_queue(std::move(other)).swap(*this);
    return *this;
  }
  void swap(byte_queue& other) noexcept;

  [[nodiscard]] std::string_view view() const noexcept { return {data_.get() + front_, size()}; }
  [[nodiscard]] std::size_t size() const noexcept { return back_ - front_; }
  [[nodiscard]] bool empty() const noexcept { return back_ == front_; }
  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

  /// Drops `count` bytes, which must not exceed size(). Views stay valid.
  void consume(std::size_t count) noexcept { front_ += count; }
  /// Moves as many bytes as fit into `room`, and returns their number.
  std::size_t take(mutable_buffer room) noexcept;
  void append(const_buffer bytes);

  /// Returns room at the back for one read. The room is large while reads keep filling it. It is
  /// small again once a read has come short and its bytes are consumed.
  [[nodiscard]] mutable_buffer prepare_read();
  void commit_read(std::size_t count) noexcept;

  /// Frees the block if it is large and empty, unless the last read suggests that more is coming.
  void trim() noexcept;

private:
  /// Moves the bytes to the start of a block of this size.
  void move_to(std::size_t capacity);

  std::unique_ptr<char[]> data_;
  std::size_t capacity_ = 0;
  std::size_t front_ = 0;
  std::size_t back_ = 0;
  bool last_read_was_full_ = false;
};

}  // namespace forkline::detail
