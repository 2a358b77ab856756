// Leaves a case out of a cross build, whose programs run under qemu-user.
#pragma once

#include <doctest/doctest.h>

namespace forkline::testing {

#ifdef FORKLINE_TEST_EMULATED
inline constexpr bool is_emulated = true;
#else
inline constexpr bool is_emulated = false;
#endif

/// Use it as `TEST_CASE("..." * not_under_emulation("what qemu-user lacks"))`.
inline doctest::skip not_under_emulation(const char* /*reason*/) { return is_emulated; }

}  // namespace forkline::testing
