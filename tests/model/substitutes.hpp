// Makes forkline's sources run on the checker without being changed. It must be included before any
// of them.
//
// Inside namespace forkline, the name `std::atomic` is looked up in forkline::std first, and
// `syscall` finds forkline::syscall. Any name that is not declared here resolves to the real one.
#pragma once

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <thread>

#include "tests/model/checker/primitives.hpp"

// The checker must see each fence and each atomic load, so none may be written in assembly.
#define FORKLINE_STANDARD_ATOMICS

namespace forkline {
namespace std {

using namespace ::std;
using model::atomic;
using model::atomic_ref;
using model::condition_variable;
using model::mutex;

inline void atomic_thread_fence(memory_order order,
                                model::place where = model::place::current()) noexcept {
  model::fence(order, where);
}

namespace chrono {
using namespace ::std::chrono;
using model::steady_clock;
}  // namespace chrono

namespace this_thread {
using model::yield;
inline void sleep_for(chrono::nanoseconds) noexcept { yield(); }
}  // namespace this_thread

}  // namespace std

// These are objects and not functions, so that argument-dependent lookup does not also find the
// real functions.
inline constexpr auto syscall = [](long number, auto... arguments) -> long {
  if (number != SYS_membarrier) return ::syscall(number, arguments...);
  model::fence_every_thread(model::place::current());
  return 0;
};
inline constexpr auto prctl = [](auto...) { return 0; };
inline constexpr auto pthread_setname_np = [](auto...) { return 0; };
inline constexpr auto pthread_create = [](pthread_t* handle, const pthread_attr_t*,
                                          void* (*body)(void*), void* argument) {
  *handle = model::start_thread(body, argument);
  return 0;
};
inline constexpr auto pthread_join = [](pthread_t handle, void**) {
  model::join_thread(static_cast<int>(handle));
  return 0;
};

}  // namespace forkline
