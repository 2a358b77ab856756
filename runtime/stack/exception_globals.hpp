// Declares abi::__cxa_get_globals(), which gives the calling thread's state of exception handling.
#pragma once

#include <cxxabi.h>

#ifdef _LIBCPPABI_VERSION
// libc++abi has the function, as the Itanium C++ ABI demands, but its header leaves it out.
namespace __cxxabiv1 {
struct __cxa_eh_globals;
extern "C" __cxa_eh_globals* __cxa_get_globals();
}  // namespace __cxxabiv1
#endif
