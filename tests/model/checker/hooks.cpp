// With -fsanitize=thread, the compiler reports every memory access by calling one of these
// functions. The checker defines them itself, and ThreadSanitizer's library is not linked.
#include <cstdint>
#include <cstring>

#include "tests/model/checker/checker.hpp"
#include "tests/model/checker/memory.hpp"

#define NOTE(address, size, is_write) \
  model::memory::note_access(address, size, is_write, __builtin_return_address(0))

#define PLAIN_HOOKS(size)                                               \
  void __tsan_read##size(void* at) { NOTE(at, size, false); }           \
  void __tsan_write##size(void* at) { NOTE(at, size, true); }           \
  void __tsan_unaligned_read##size(void* at) { NOTE(at, size, false); } \
  void __tsan_unaligned_write##size(void* at) { NOTE(at, size, true); }

#define UPDATE_HOOK(bits, name, how)                                                    \
  std::uint##bits##_t __tsan_atomic##bits##_##name(void* at, std::uint##bits##_t value, \
                                                   int order) {                         \
    return model::update({at, (bits) / 8}, model::change::how, value, order_of(order),  \
                         model::place::current());                                      \
  }

// These hooks catch the atomics inside the standard library, such as those of std::shared_ptr.
#define ATOMIC_HOOKS(bits)                                                                         \
  UPDATE_HOOK(bits, exchange, exchange)                                                            \
  UPDATE_HOOK(bits, fetch_add, add)                                                                \
  UPDATE_HOOK(bits, fetch_sub, subtract)                                                           \
  UPDATE_HOOK(bits, fetch_and, bit_and)                                                            \
  std::uint##bits##_t __tsan_atomic##bits##_load(void* at, int order) {                            \
    return model::load({at, (bits) / 8}, order_of(order), model::place::current());                \
  }                                                                                                \
  void __tsan_atomic##bits##_store(void* at, std::uint##bits##_t value, int order) {               \
    model::store({at, (bits) / 8}, value, order_of(order), model::place::current());               \
  }                                                                                                \
  std::uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(                                  \
      void* at, std::uint##bits##_t expected, std::uint##bits##_t desired, int success,            \
      int failure) {                                                                               \
    return model::compare_exchange({at, (bits) / 8}, expected, desired, order_of(success),         \
                                   order_of(failure), model::place::current());                    \
  }                                                                                                \
  bool __tsan_atomic##bits##_compare_exchange_weak(void* at, std::uint##bits##_t* expected,        \
                                                   std::uint##bits##_t desired, int success,       \
                                                   int failure) {                                  \
    const auto wanted = *expected;                                                                 \
    *expected = __tsan_atomic##bits##_compare_exchange_val(at, wanted, desired, success, failure); \
    return *expected == wanted;                                                                    \
  }

namespace {

std::memory_order order_of(int order) { return static_cast<std::memory_order>(order); }

}  // namespace

extern "C" {

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)
ATOMIC_HOOKS(8)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)

void __tsan_read_range(void* at, std::size_t size) { NOTE(at, size, false); }
void __tsan_write_range(void* at, std::size_t size) { NOTE(at, size, true); }
void __tsan_vptr_read(void** at) { NOTE(static_cast<void*>(at), sizeof *at, false); }
void __tsan_vptr_update(void** at, void* table) {
  NOTE(static_cast<void*>(at), sizeof *at, *at != table);
}

void* __tsan_memset(void* to, int value, std::size_t size) {
  NOTE(to, size, true);
  return std::memset(to, value, size);
}
void* __tsan_memmove(void* to, const void* from, std::size_t size) {
  NOTE(from, size, false);
  NOTE(to, size, true);
  return std::memmove(to, from, size);
}
void* __tsan_memcpy(void* to, const void* from, std::size_t size) {
  return __tsan_memmove(to, from, size);
}

void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_atomic_signal_fence(int) {}

// If this symbol is defined, the frame cache keeps no blocks, so the checker sees every frame being
// freed.
void __asan_init() {}

}  // extern "C"
