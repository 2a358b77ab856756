// Each byte of the scenario's heap and stacks has a cell, which records the last write to it and
// each thread's last read. The heap reuses no memory within a run, so a use after free is always
// detected.
#include "tests/model/checker/memory.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

#include "tests/model/checker/checker.hpp"

extern "C" const char __executable_start;

namespace model::memory {
namespace {

constexpr std::size_t heap_bytes = 1024 * 1024;
constexpr std::size_t stack_bytes = 64 * 1024;  // The size of Relacy's stacks.
constexpr int uninitialised = 0xA5;

struct cell {
  std::uint32_t run;  // If this is not the current run, the other fields count as zero.
  std::uint32_t written_at : 28;
  std::uint32_t writer : 3;
  std::uint32_t is_freed : 1;
  std::array<std::uint32_t, max_threads> read_at;
};

alignas(4096) std::array<std::byte, heap_bytes> heap;
std::array<cell, heap_bytes + (max_threads * stack_bytes)> cells;
std::array<std::uintptr_t, max_threads> stacks;
std::uint32_t this_run = 0;
std::size_t heap_used = 0;
std::size_t allocations = 0;

std::size_t heap_offset(const void* address) noexcept {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(heap.data());
}

cell* cell_of(const void* address) noexcept {
  if (heap_offset(address) < heap_bytes) return &cells[heap_offset(address)];
  for (std::size_t thread = 0; thread < stacks.size(); ++thread) {
    const std::size_t offset = reinterpret_cast<std::uintptr_t>(address) - stacks[thread];
    if (offset < stack_bytes) return &cells[heap_bytes + (thread * stack_bytes) + offset];
  }
  return nullptr;
}

void report_conflict(const char* what, unsigned other, const void* address,
                     const void* code) noexcept {
  static std::array<char, 200> text;
  std::snprintf(text.data(), text.size(), "%s by thread %u, at %p, in code %#tx", what, other,
                address, static_cast<const char*>(code) - &__executable_start - 1);
  report(text.data());
}

void* allocate(std::size_t size, std::size_t alignment) {
  if (!is_watching) {
    void* block = std::aligned_alloc(alignment, (size + alignment) & ~(alignment - 1));
    if (block == nullptr) throw std::bad_alloc();
    return block;
  }
  const std::size_t start = (heap_used + sizeof size + alignment - 1) & ~(alignment - 1);
  heap_used = start + size;
  if (heap_used >= heap_bytes) report("the scenario allocates more than the checker's heap holds");
  ++allocations;
  std::memcpy(&heap[start - sizeof size], &size, sizeof size);
  return std::memset(&heap[start], uninitialised, size);
}

void deallocate(void* block, const void* code) noexcept {
  const std::size_t start = heap_offset(block);
  if (start >= heap_bytes) return std::free(block);
  std::size_t size = 0;
  std::memcpy(&size, &heap[start - sizeof size], sizeof size);
  note_access(block, size, true, code);
  for (cell& each : std::span(cells).subspan(start, size)) each.is_freed = 1;
  --allocations;
}

}  // namespace

void begin_run() noexcept {
  ++this_run;
  heap_used = allocations = 0;
}

void watch_stack(int thread, std::span<const std::byte> stack) noexcept {
  if (stack.size() != stack_bytes) report("this Relacy's stacks have another size");
  stacks[thread] = reinterpret_cast<std::uintptr_t>(stack.data());
}

std::size_t live_allocations() noexcept { return allocations; }

void note_access(const void* address, std::size_t size, bool is_write, const void* code) noexcept {
  if (!is_watching) return;
  cell* first = cell_of(address);
  if (first == nullptr) return;
  const auto [self, clock] = running();
  const auto now = static_cast<std::uint32_t>(++clock[self]);
  for (cell* each = first; each != first + size; ++each) {
    if (each->run != this_run) {
      *each = {this_run, 0, 0, 0, {}};
    } else if (each->is_freed != 0) {
      report_conflict("use of memory freed", each->writer, address, code);
    } else if (each->written_at > clock[each->writer]) {
      report_conflict("race with a write", each->writer, address, code);
    } else if (is_write) {
      for (unsigned other = 0; other < max_threads; ++other) {
        if (each->read_at[other] > clock[other]) {
          report_conflict("race with a read", other, address, code);
        }
      }
    }
    if (is_write) {
      each->written_at = now;
      each->writer = self;
    } else {
      each->read_at[self] = now;
    }
  }
}

}  // namespace model::memory

// These replace Relacy's own allocation functions, which are inline and ignore alignment.
void* operator new(std::size_t size) {
  return model::memory::allocate(size, __STDCPP_DEFAULT_NEW_ALIGNMENT__);
}
void* operator new[](std::size_t size) { return operator new(size); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return model::memory::allocate(size, std::max(sizeof size, static_cast<std::size_t>(alignment)));
}
void operator delete(void* block) noexcept {
  model::memory::deallocate(block, __builtin_return_address(0));
}
void operator delete(void* block, std::size_t) noexcept { operator delete(block); }
void operator delete(void* block, std::align_val_t) noexcept { operator delete(block); }
void operator delete[](void* block) noexcept { operator delete(block); }
void operator delete[](void* block, std::size_t) noexcept { operator delete(block); }
