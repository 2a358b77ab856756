// The text that stands for a run: a seed, or a seed and the only deviations to make.
//
//   17                    seed 17
//   17-only               seed 17, with no deviation
//   17-only-0.4.1-52.0.3  the same, with two deviations, each as stream.index.value
#pragma once

#include "runtime/simulation/choices.hpp"

#include <optional>
#include <string>
#include <string_view>

namespace forkline::detail {

[[nodiscard]] std::string to_token(const run_plan& plan);

/// Returns nothing if the text is not a token. Space around it is ignored.
[[nodiscard]] std::optional<run_plan> parse_token(std::string_view text);

/// Like parse_token(), but throws a `usage_error` that names `source`.
[[nodiscard]] run_plan require_token(std::string_view text, const char* source);

/// Returns the run that FORKLINE_SEED asks for, if any.
[[nodiscard]] std::optional<run_plan> plan_from_environment();

}  // namespace forkline::detail
