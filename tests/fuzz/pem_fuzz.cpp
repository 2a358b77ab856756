// Gives any text to split_pem. Unless it refuses the text, it must drop no block.
#include "io/tls/pem_blocks.hpp"
#include "tests/fuzz/require.hpp"

#include <cstdint>
#include <string>
#include <string_view>

using namespace forkline::detail;
using forkline::testing::require;

namespace {

std::size_t count_of(std::string_view text, std::string_view part) {
  std::size_t count = 0;
  for (std::size_t at = 0; (at = text.find(part, at)) != std::string_view::npos; ++at) ++count;
  return count;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  const pem_contents found = split_pem(text);
  require(found.flaw.line <= size, "a flaw is in a line of the text");
  if (found.flaw.fault != pem_fault::none) {
    require(found.blocks.empty(), "a refused text gives no blocks");
    return 0;
  }
  for (const pem_block& block : found.blocks) {
    std::string whole = "-----BEGIN ";
    whole.append(block.label).append("-----").append(block.body);
    whole.append("-----END ").append(block.label).append("-----");
    require(count_of(text, whole) != 0, "a block stands between matching markers");
  }
  if (count_of(text, "#") == 0) {
    require(count_of(text, "\n-----BEGIN ") <= found.blocks.size(), "no block is skipped");
  }
  return 0;
}
