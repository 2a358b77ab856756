// `throw` and std::rethrow_exception() both call the unwinder's _Unwind_RaiseException(). The
// dynamic linker prefers the program's own definition, which counts the call and passes it on.
#include "tests/support/throws.hpp"

#include <dlfcn.h>
#include <unwind.h>

#include <atomic>

namespace {
std::atomic<long> thrown{0};
}

extern "C" _Unwind_Reason_Code _Unwind_RaiseException(_Unwind_Exception* exception) {
  static const auto real = reinterpret_cast<decltype(&_Unwind_RaiseException)>(
      ::dlsym(RTLD_NEXT, "_Unwind_RaiseException"));
  ++thrown;
  return real(exception);
}

long forkline::testing::exceptions_thrown() noexcept { return thrown; }
