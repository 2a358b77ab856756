// Makes forkline's sources run on the simulated machine without being changed. It must be included
// before any of them.
//
// Inside namespace forkline, the name `std::mutex` is looked up in forkline::std first, and
// `syscall` finds forkline::syscall. Any name that is not declared here resolves to the real one.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <condition_variable>
#include <thread>

#include "tests/policy/machine/primitives.hpp"

// These two are forkline's own functions, so no declaration can hide them.
#define pause_for(pauses) machine::pause(pauses)
#define spin_pause() pause_for(1)

namespace forkline {
namespace std {

using namespace ::std;
using machine::condition_variable;
using machine::mutex;

namespace chrono {
using namespace ::std::chrono;
using machine::steady_clock;
}  // namespace chrono

namespace this_thread {
inline void yield() noexcept { machine::work(machine::cost::system_call_ns); }
inline void sleep_for(chrono::nanoseconds span) noexcept { machine::sleep_for(span.count()); }
}  // namespace this_thread

}  // namespace std

// These are objects and not functions, so that argument-dependent lookup does not also find the
// real functions.
inline constexpr auto syscall = [](long number, auto... arguments) -> long {
  if (number != SYS_membarrier) return ::syscall(number, arguments...);
  machine::membarrier();
  return 0;
};
inline constexpr auto prctl = [](auto...) { return 0; };
inline constexpr auto pthread_setname_np = [](auto...) { return 0; };
inline constexpr auto pthread_create = [](pthread_t* handle, const pthread_attr_t*,
                                          void* (*body)(void*), void* argument) {
  *handle = static_cast<pthread_t>(machine::start_thread(body, argument));
  return 0;
};
inline constexpr auto pthread_join = [](pthread_t handle, void**) {
  machine::join_thread(static_cast<int>(handle));
  return 0;
};

}  // namespace forkline
