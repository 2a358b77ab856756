// Each line has a record of who holds it: one thread, or several. A read by a second thread makes
// it several, and a write makes it the writer alone.
//
// The records publish nothing, so their accesses are relaxed. This file calls no inline function of
// the standard library, because the linker could choose an instrumented copy, which would recurse.
#include "bench/counts/cache_lines.hpp"

namespace bench {
namespace {

constexpr unsigned line_bits = 6;
/// A record is a line's number, followed by this many bits for the holder.
constexpr unsigned holder_bits = 16;
constexpr std::uint64_t several = (1U << holder_bits) - 1;
/// Enough for 256 MiB of lines. A line that takes another's place makes that one be forgotten,
/// which can lose a count but never adds one.
constexpr unsigned index_bits = 22;

std::uint64_t records[std::size_t{1} << index_bits];
std::uint64_t totals[2];
std::uint64_t threads_seen;

std::uint64_t this_holder() noexcept {
  static thread_local constinit std::uint64_t own = 0;
  if (own == 0) own = 1 + (__atomic_fetch_add(&threads_seen, 1, __ATOMIC_RELAXED) % (several - 1));
  return own;
}

/// Calls `visit(record, what it would be if this thread alone held the line)` for each line.
template <class F>
void for_each_line(const void* address, std::size_t size, F visit) noexcept {
  if (size == 0) return;
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  for (auto line = start >> line_bits; line <= (start + size - 1) >> line_bits; ++line) {
    // Threads' stacks and heaps lie at multiples of a power of two, so the index must be a hash.
    const std::uint64_t index = (line * 0x9e37'79b9'7f4a'7c15) >> (64 - index_bits);
    visit(&records[index], (line << holder_bits) | this_holder());
  }
}

bool is_same_line(std::uint64_t record, std::uint64_t other) noexcept {
  return record >> holder_bits == other >> holder_bits;
}

}  // namespace

void note_read(const void* address, std::size_t size) noexcept {
  for_each_line(address, size, [](std::uint64_t* record, std::uint64_t own) {
    const std::uint64_t before = __atomic_load_n(record, __ATOMIC_RELAXED);
    if (before == own || before == (own | several)) return;
    __atomic_store_n(record, is_same_line(before, own) ? own | several : own, __ATOMIC_RELAXED);
  });
}

void note_write(const void* address, std::size_t size, write_kind kind) noexcept {
  for_each_line(address, size, [kind](std::uint64_t* record, std::uint64_t own) {
    if (__atomic_load_n(record, __ATOMIC_RELAXED) == own) return;
    if (is_same_line(__atomic_exchange_n(record, own, __ATOMIC_RELAXED), own)) {
      __atomic_fetch_add(&totals[static_cast<int>(kind)], 1, __ATOMIC_RELAXED);
    }
  });
}

std::uint64_t shared_writes(write_kind kind) noexcept {
  return __atomic_load_n(&totals[static_cast<int>(kind)], __ATOMIC_RELAXED);
}

}  // namespace bench
