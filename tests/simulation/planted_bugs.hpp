// Programs with one concurrency bug each, of the kinds that studies of real bugs list. Each passes
// if no task is ever switched out against its will.
#pragma once

#include <forkline/task.hpp>

#include <cstddef>
#include <span>

namespace forkline::testing {

struct planted_bug {
  const char* name;
  task<> (*test)();
  /// A shrunk run should need no more forced switches than this.
  std::size_t switches;
};

std::span<const planted_bug> planted_bugs();

}  // namespace forkline::testing
