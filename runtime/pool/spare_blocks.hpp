// Recycles the memory of finished jobs, from the pool's threads back to the threads that submit.
//
// malloc is slow when one thread allocates what others free, because they all take the same lock
// for every block. Here each of the pool's threads collects the blocks that it frees, and returns a
// whole chain of them under one lock. Every block comes from operator new, so a job that completes
// in any other way can simply be deleted.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/pool/pool_job.hpp>

#include <cstddef>
#include <new>
#include <utility>

#include "runtime/base/sanitizer.hpp"

namespace forkline::detail {

/// A stack of free blocks, which it owns. It does no locking.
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
  /// Returns null if the chain is empty.
  [[nodiscard]] void* pop() noexcept {
    if (size_ == 0) return nullptr;
    --size_;
    return std::exchange(first_, first_->next);
  }
  /// Moves all the blocks of `other`, which must not be empty, to this chain.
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

/// The free blocks of one pool. Any thread may call any member.
class alignas(cache_line_size) spare_blocks {
public:
  [[nodiscard]] void* allocate() {
    {
      const spin_guard guard(lock_);
      if (void* memory = kept_.pop()) return memory;
    }
    return ::operator new(job_block_bytes);
  }

  /// Adds `memory` to the calling thread's own chain. Once that chain is long enough, its blocks
  /// move to the shared one, or are freed if the shared one is full.
  void free(void* memory, block_chain& own) noexcept {
    if (has_address_sanitizer()) return ::operator delete(memory);
    own.push(memory);
    if (own.size() < blocks_per_return) return;
    {
      const spin_guard guard(lock_);
      if (kept_.size() < max_kept) return kept_.take_all(own);
    }
    own.clear();
  }

private:
  static constexpr std::size_t blocks_per_return = 32;
  static constexpr std::size_t max_kept = 4096;  // That many blocks take less than 1 MiB.

  spin_lock lock_;
  block_chain kept_;
};

}  // namespace forkline::detail
