#include <forkline/detail/cancel/task_label.hpp>

#include <memory>
#include <utility>

namespace forkline::detail {
namespace {

/// A thread reserves this many numbers at a time, so that workers seldom touch the shared counter.
constexpr std::uintptr_t serials_per_block = 4096;

std::uintptr_t next_serial() noexcept {
  static constinit std::atomic<std::uintptr_t> blocks{0};
  static thread_local constinit std::uintptr_t next = 0;
  if (next % serials_per_block == 0) {
    next = blocks.fetch_add(1, std::memory_order_relaxed) * serials_per_block;
  }
  return (2 * next++) + 1;
}

}  // namespace

std::uintptr_t task_label::assign_serial() noexcept {
  // Another branch of the task may get there first, and its number then stays.
  std::uintptr_t empty = 0;
  word_.compare_exchange_strong(empty, next_serial(), std::memory_order_relaxed);
  return known_serial();
}

void task_label::set(std::string name, spin_lock& lock) {
  // Whichever of the record and the old name is left over is freed after the lock is released.
  auto added = std::make_unique<record>(record{serial(), std::move(name)});
  const spin_guard guard(lock);
  if (const std::uintptr_t word = load(); is_record(word)) {
    as_record(word)->name.swap(added->name);
  } else {
    // Release: pairs with the acquire in load().
    word_.store(std::bit_cast<std::uintptr_t>(added.release()), std::memory_order_release);
  }
}

}  // namespace forkline::detail
