// Gives any text to the parser of replay tokens. What it accepts must be in order, and must parse
// to the same run after it is printed.
#include "runtime/search/token.hpp"
#include "tests/fuzz/require.hpp"

#include <algorithm>
#include <cstdint>

using namespace forkline::detail;
using forkline::testing::require;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::optional<run_plan> plan = parse_token({reinterpret_cast<const char*>(data), size});
  if (!plan) return 0;
  require(!plan->script || std::ranges::is_sorted(*plan->script), "a script is in order");
  const std::optional<run_plan> again = parse_token(to_token(*plan));
  require(again && again->seed == plan->seed && again->script == plan->script,
          "parse_token() reads what to_token() writes");
  return 0;
}
