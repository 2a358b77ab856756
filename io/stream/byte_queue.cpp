#include <forkline/io/detail/stream/byte_queue.hpp>

#include <algorithm>
#include <cstring>
#include <utility>

namespace forkline::detail {

void byte_queue::swap(byte_queue& other) noexcept {
  std::swap(data_, other.data_);
  std::swap(capacity_, other.capacity_);
  std::swap(front_, other.front_);
  std::swap(back_, other.back_);
  std::swap(last_read_was_full_, other.last_read_was_full_);
}

std::size_t byte_queue::take(mutable_buffer room) noexcept {
  const std::size_t count = std::min(room.size(), size());
  if (count != 0) std::memcpy(room.data(), data_.get() + front_, count);
  consume(count);
  return count;
}

void byte_queue::append(const_buffer bytes) {
  if (bytes.empty()) return;
  if (capacity_ - back_ < bytes.size()) {
    const std::size_t needed = size() + bytes.size();
    move_to(needed <= capacity_ ? capacity_ : std::max(needed, 2 * capacity_));
  }
  std::memcpy(data_.get() + back_, bytes.data(), bytes.size());
  back_ += bytes.size();
}

mutable_buffer byte_queue::prepare_read() {
  // The block is sized so that a quarter of it is free, and the bytes move only when less than an
  // eighth is left at the back. So each byte is moved a bounded number of times, whatever the sizes
  // of the reads.
  std::size_t wanted = last_read_was_full_ ? bulk_capacity : idle_capacity;
  while (size() > wanted - (wanted / 4)) wanted *= 2;

  const bool is_oversized = capacity_ > std::max(2 * wanted, bulk_capacity);
  if (empty() || capacity_ < wanted || is_oversized) {
    move_to(wanted);
  } else if (capacity_ - back_ < capacity_ / 8) {
    move_to(capacity_);
  }
  return {data_.get() + back_, capacity_ - back_};
}

void byte_queue::commit_read(std::size_t count) noexcept {
  back_ += count;
  last_read_was_full_ = back_ == capacity_;
}

void byte_queue::trim() noexcept {
  if (!empty() || capacity_ <= (last_read_was_full_ ? bulk_capacity : idle_capacity)) return;
  data_.reset();
  capacity_ = front_ = back_ = 0;
}

void byte_queue::move_to(std::size_t capacity) {
  const std::string_view held = view();
  if (capacity != capacity_) {
    auto block = std::make_unique_for_overwrite<char[]>(capacity);
    held.copy(block.get(), held.size());
    data_ = std::move(block);
    capacity_ = capacity;
  } else if (!held.empty()) {
    std::memmove(data_.get(), held.data(), held.size());
  }
  front_ = 0;
  back_ = held.size();
}

}  // namespace forkline::detail
