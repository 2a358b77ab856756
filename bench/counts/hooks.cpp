// With -fsanitize=thread, the compiler reports every memory access by calling one of these
// functions. They pass it on to cache_lines.hpp, and ThreadSanitizer's library is not linked.
#include <pthread.h>

#include <cstring>

#include "bench/counts/cache_lines.hpp"

using bench::note_read;
using bench::note_write;
using bench::write_kind;

namespace {

template <class T>
T* written(T* at) noexcept {
  note_write(at, sizeof(T), write_kind::atomic);
  return at;
}

using word8 = std::uint8_t;
using word16 = std::uint16_t;
using word32 = std::uint32_t;
using word64 = std::uint64_t;

}  // namespace

#define PLAIN_HOOKS(size)                                                        \
  void __tsan_read##size(void* at) { note_read(at, size); }                      \
  void __tsan_write##size(void* at) { note_write(at, size, write_kind::plain); } \
  void __tsan_unaligned_read##size(void* at) { __tsan_read##size(at); }          \
  void __tsan_unaligned_write##size(void* at) { __tsan_write##size(at); }

// Every operation is sequentially consistent, which is at least what its caller asked for.
#define UPDATE_HOOK(bits, name, builtin)                                           \
  word##bits __tsan_atomic##bits##_##name(word##bits* at, word##bits value, int) { \
    return builtin(written(at), value, __ATOMIC_SEQ_CST);                          \
  }

// A compare-exchange that fails takes the line too, so it counts as a write.
#define COMPARE_HOOK(bits, name)                                                                   \
  bool __tsan_atomic##bits##_##name(word##bits* at, word##bits* expected, word##bits desired, int, \
                                    int) {                                                         \
    return __atomic_compare_exchange_n(written(at), expected, desired, false, __ATOMIC_SEQ_CST,    \
                                       __ATOMIC_SEQ_CST);                                          \
  }

#define ATOMIC_HOOKS(bits)                                                                   \
  UPDATE_HOOK(bits, exchange, __atomic_exchange_n)                                           \
  UPDATE_HOOK(bits, fetch_add, __atomic_fetch_add)                                           \
  UPDATE_HOOK(bits, fetch_sub, __atomic_fetch_sub)                                           \
  UPDATE_HOOK(bits, fetch_and, __atomic_fetch_and)                                           \
  UPDATE_HOOK(bits, fetch_or, __atomic_fetch_or)                                             \
  UPDATE_HOOK(bits, fetch_xor, __atomic_fetch_xor)                                           \
  COMPARE_HOOK(bits, compare_exchange_weak)                                                  \
  COMPARE_HOOK(bits, compare_exchange_strong)                                                \
  word##bits __tsan_atomic##bits##_compare_exchange_val(word##bits* at, word##bits expected, \
                                                        word##bits desired, int, int) {      \
    return __sync_val_compare_and_swap(written(at), expected, desired);                      \
  }                                                                                          \
  word##bits __tsan_atomic##bits##_load(const word##bits* at, int) {                         \
    note_read(at, sizeof *at);                                                               \
    return __atomic_load_n(at, __ATOMIC_SEQ_CST);                                            \
  }                                                                                          \
  void __tsan_atomic##bits##_store(word##bits* at, word##bits value, int) {                  \
    __atomic_store_n(written(at), value, __ATOMIC_SEQ_CST);                                  \
  }

// The C library is not instrumented, so the linker's --wrap sends the calls of std::mutex here.
#define MUTEX_HOOK(name)                                    \
  int __real_pthread_mutex_##name(pthread_mutex_t*);        \
  int __wrap_pthread_mutex_##name(pthread_mutex_t* mutex) { \
    note_write(mutex, 1, write_kind::atomic);               \
    return __real_pthread_mutex_##name(mutex);              \
  }

extern "C" {

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)
ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)
MUTEX_HOOK(lock)
MUTEX_HOOK(trylock)
MUTEX_HOOK(unlock)

void __tsan_read_range(const void* at, std::size_t size) { note_read(at, size); }
void __tsan_write_range(void* at, std::size_t size) { note_write(at, size, write_kind::plain); }
void __tsan_vptr_read(void* at) { __tsan_read8(at); }
void __tsan_vptr_update(void* at, void*) { __tsan_write8(at); }

void* __tsan_memset(void* to, int value, std::size_t size) {
  __tsan_write_range(to, size);
  return std::memset(to, value, size);
}
void* __tsan_memmove(void* to, const void* from, std::size_t size) {
  __tsan_read_range(from, size);
  __tsan_write_range(to, size);
  return std::memmove(to, from, size);
}
void* __tsan_memcpy(void* to, const void* from, std::size_t size) {
  return __tsan_memmove(to, from, size);
}

void __tsan_atomic_thread_fence(int) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }
void __tsan_atomic_signal_fence(int) {}
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}

}  // extern "C"
