// Contiguous bytes that arrive at the back and leave at the front.
#pragma once

#include <forkline/io/buffer.hpp>

#include <cstddef>
#include <memory>
#include <string_view>

namespace forkline::detail {

/// It allocates on first use. A failed allocation throws and changes nothing.
class byte_queue {
public:
  /// What a quiet connection waits with: most requests fit, and 10,000 of them take 20 MB.
  static constexpr std::size_t idle_capacity = 2048;
  /// What a busy one reads with. Larger reads save next to nothing in system calls.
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

  /// Drops at most size() bytes. Views stay valid.
  void consume(std::size_t count) noexcept { front_ += count; }
  /// Moves as many bytes as fit, and returns their number.
  std::size_t take(mutable_buffer room) noexcept;
  void append(const_buffer bytes);

  /// Room at the back for one read: large while reads fill their room, and small again once one
  /// comes short and its bytes are consumed.
  [[nodiscard]] mutable_buffer prepare_read();
  void commit_read(std::size_t count) noexcept;

  /// Frees a large block that is empty, unless the last read suggests that more is on its way.
  void trim() noexcept;

private:
  /// Puts the bytes at the start of a block of this size.
  void move_to(std::size_t capacity);

  std::unique_ptr<char[]> data_;
  std::size_t capacity_ = 0;
  std::size_t front_ = 0;
  std::size_t back_ = 0;
  bool last_read_was_full_ = false;
};

}  // namespace forkline::detail
