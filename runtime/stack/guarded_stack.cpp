#include "runtime/stack/guarded_stack.hpp"

#include <sys/mman.h>

#include <cerrno>
#include <cstdint>
#include <system_error>

// This weak symbol is non-null if any part of the program was built with AddressSanitizer.
extern "C" [[gnu::weak]] void __asan_unpoison_memory_region(const volatile void*, std::size_t);

namespace forkline::detail {
namespace {

/// The guard is larger than a page, because a frame with a large local array could step over a
/// single one. This size is also a multiple of every usual page size.
constexpr std::size_t guard_bytes = 64 * 1024;

[[noreturn]] void throw_map_failure(int error) {
  throw std::system_error(error, std::system_category(),
                          "cannot map a fiber's stack, or a stack for compute (each takes two of "
                          "the process's vm.max_map_count mappings, and address space)");
}

}  // namespace

guarded_stack::guarded_stack(std::size_t bytes) {
  bytes = (bytes + guard_bytes - 1) / guard_bytes * guard_bytes;
  void* const mapping = mmap(nullptr, guard_bytes + bytes, PROT_NONE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
  if (mapping == MAP_FAILED) throw_map_failure(errno);
  usable_ = {static_cast<std::byte*>(mapping) + guard_bytes, bytes};
  if (mprotect(usable_.data(), bytes, PROT_READ | PROT_WRITE) != 0) {
    const int error = errno;
    munmap(mapping, guard_bytes + bytes);
    throw_map_failure(error);
  }
}

bool guarded_stack::guards(const void* address) const noexcept {
  const auto bottom = reinterpret_cast<std::uintptr_t>(usable_.data());
  return bottom - 1 - reinterpret_cast<std::uintptr_t>(address) < guard_bytes;
}

guarded_stack::~guarded_stack() {
  // The outermost frames on the stack never return, so AddressSanitizer's poison on them would
  // outlive the mapping.
  if (&__asan_unpoison_memory_region != nullptr) {
    __asan_unpoison_memory_region(usable_.data(), usable_.size());
  }
  munmap(usable_.data() - guard_bytes, guard_bytes + usable_.size());
}

}  // namespace forkline::detail
