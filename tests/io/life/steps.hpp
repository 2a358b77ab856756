// The steps that life_subject can be told to take. life_test.py says which, and what must follow.
#pragma once

#include <cstdlib>
#include <functional>
#include <map>
#include <stdexcept>
#include <string>

namespace forkline::testing {

/// The word `name=argument` on the command line calls the step `name` with that argument.
using step_table = std::map<std::string, std::function<void(const std::string&)>>;

/// The steps that do to the process what a shell, a supervisor or a container might.
step_table surroundings();

/// A failed step prints its message, and the subject exits with 1.
inline void expect(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error("expected " + what);
}

/// Ends the subject if this machine does not allow a step.
inline void skip_unless(bool is_allowed) {
  constexpr int skipped = 77;
  if (!is_allowed) std::_Exit(skipped);
}

}  // namespace forkline::testing
