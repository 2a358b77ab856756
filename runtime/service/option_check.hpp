// How the tools of a service refuse an option that is out of range.
#pragma once

#include <forkline/errors.hpp>

#include <string>
#include <string_view>

namespace forkline::detail {

/// Returns a function `check(holds, problem)`. Unless `holds`, that throws a `usage_error` which
/// says "`tool`: `problem`".
[[nodiscard]] inline auto option_check(std::string_view tool) noexcept {
  return [tool](bool holds, std::string_view problem) {
    if (!holds) throw usage_error(std::string(tool).append(": ").append(problem));
  };
}

}  // namespace forkline::detail
