// Memory of jobs that have run, on its way back to those who submit more.
//
// malloc is slow when one thread allocates what others free, because all take one lock for every
// block. Here a thread returns a whole chain at a time. Every block comes from operator new, so a
// job that ends in any other way is simply deleted.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <cstddef>
#include <new>
#include <utility>

#include "runtime/base/sanitizer.hpp"

namespace forkline::detail {

/// One thread's list of blocks, which it owns.
class block_chain {
public:
  block_chain() = default;
  block_chain(const block_chain&) = delete;
  block_chain& operator=(const block_chain&) = delete;
  ~block_chain() { clear(); }

  [[nodiscard]] std::size_t size() const noexcept { return size_; }

  void push(void* memory) noexcept {
    first_ = ::new (memory) block{first_};
    if (size_++ == 0) last_ = first_;
  }
  /// Null if it is empty.
  [[nodiscard]] void* pop() noexcept {
    if (size_ == 0) return nullptr;
    --size_;
    return std::exchange(first_, first_->next);
  }
  /// Empties `other`, which has a block.
  void take_all(block_chain& other) noexcept {
    if (size_ == 0) last_ = other.last_;
    other.last_->next = std::exchange(first_, std::exchange(other.first_, nullptr));
    size_ += std::exchange(other.size_, 0);
  }
  void clear() noexcept {
    while (void* memory = pop()) ::operator delete(memory);
  }

private:
  struct block {
    block* next;
  };

  block* first_ = nullptr;
  block* last_ = nullptr;
  std::size_t size_ = 0;
};

/// Any thread may call anything.
class alignas(cache_line_size) spare_blocks {
public:
  [[nodiscard]] void* allocate() {
    {
      const spin_guard guard(lock_);
      if (void* memory = kept_.pop()) return memory;
    }
    return ::operator new(job_block_bytes);
  }

  /// Adds `memory` to the caller's chain, and hands that in once it is long enough.
  void free(void* memory, block_chain& own) noexcept {
    if (has_address_sanitizer()) return ::operator delete(memory);
    own.push(memory);
    if (own.size() < blocks_per_return) return;
    {
      const spin_guard guard(lock_);
      if (kept_.size() < most_kept) return kept_.take_all(own);
    }
    own.clear();
  }

private:
  static constexpr std::size_t blocks_per_return = 32;
  static constexpr std::size_t most_kept = 4096;  // Under 1 MiB.

  spin_lock lock_;
  block_chain kept_;
};

}  // namespace forkline::detail
