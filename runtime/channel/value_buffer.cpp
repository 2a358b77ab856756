// How a channel's buffer allocates and reuses its blocks. See detail/channel/value_buffer.hpp.
#include <forkline/detail/channel/value_buffer.hpp>

#include <algorithm>

namespace forkline::detail {
namespace {

/// A block is large enough that changing blocks is rare, and small enough that a server can afford
/// a channel for each connection.
constexpr std::size_t max_block_bytes = 1024;
/// This minimum keeps a channel of capacity 1 from changing blocks for every value.
constexpr std::size_t min_values_per_block = 16;
/// The most memory that a channel keeps for reuse. Blocks beyond this are freed after a burst.
constexpr std::size_t max_spare_bytes = 64 * 1024;

std::size_t block_alignment(const value_traits& traits) noexcept {
  return std::max(traits.alignment, alignof(value_block));
}

std::size_t header_size(const value_traits& traits) noexcept {
  return (sizeof(value_block) + traits.alignment - 1) & ~(traits.alignment - 1);
}

void release_chain(value_block* block) noexcept {
  while (block != nullptr) std::exchange(block, block->next)->release();
}

}  // namespace

void value_block::release() noexcept {
  // Release: pairs with the acquire of the thread that frees the block (here) or reuses it (in
  // extend()).
  if (references.fetch_sub(1, std::memory_order_acq_rel) == 1) {
    ::operator delete(this, std::align_val_t(block_alignment(*traits)));
  }
}

void popped_value::destroy_and_release() noexcept {
  block->traits->destroy(value);
  std::exchange(block, nullptr)->release();
}

value_buffer::value_buffer(const value_traits& traits, std::size_t capacity) noexcept
    : traits_(traits),
      values_per_block_(std::min(std::max(capacity, min_values_per_block),
                                 std::max<std::size_t>(max_block_bytes / traits.size, 1))) {}

value_buffer::~value_buffer() {
  release_chain(first_);
  release_chain(spares_);
}

void value_buffer::reserve(std::size_t capacity) {
  if (capacity == 0) return;
  // Reserve one block more than the values fill, because the oldest may be anywhere in its block.
  const std::size_t blocks = std::min((capacity - 1) / values_per_block_, max_spares() - 2) + 2;
  while (spare_count_ < blocks) keep_or_release(*allocate());
}

void value_buffer::extend() {
  value_block* fresh = nullptr;
  while (fresh == nullptr && spares_ != nullptr) {
    fresh = std::exchange(spares_, spares_->next);
    --spare_count_;
    // Acquire: pairs with release(), so the destructors of its old values have finished.
    if (fresh->references.load(std::memory_order_acquire) != 1) {
      std::exchange(fresh, nullptr)->release();
    }
  }
  if (fresh == nullptr) fresh = allocate();
  fresh->next = nullptr;
  write_ = values_of(*fresh);
  write_end_ = write_ + values_per_block_ * traits_.size;
  if (last_ == nullptr) {
    first_ = fresh;
    read_ = write_;
    read_end_ = write_end_;
  } else {
    last_->next = fresh;
  }
  last_ = fresh;
}

void value_buffer::advance() noexcept {
  keep_or_release(*std::exchange(first_, first_->next));
  read_ = values_of(*first_);
  read_end_ = read_ + values_per_block_ * traits_.size;
}

value_block* value_buffer::allocate() const {
  void* const memory = ::operator new(header_size(traits_) + values_per_block_ * traits_.size,
                                      std::align_val_t(block_alignment(traits_)));
  return ::new (memory) value_block{&traits_};
}

void value_buffer::keep_or_release(value_block& block) noexcept {
  if (spare_count_ == max_spares()) return block.release();
  block.next = std::exchange(spares_, &block);
  ++spare_count_;
}

std::size_t value_buffer::max_spares() const noexcept {
  return std::max<std::size_t>(max_spare_bytes / (values_per_block_ * traits_.size), 2);
}

std::byte* value_buffer::values_of(value_block& block) const noexcept {
  return reinterpret_cast<std::byte*>(&block) + header_size(traits_);
}

}  // namespace forkline::detail
