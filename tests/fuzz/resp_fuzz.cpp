// Gives any bytes to kv_server's parser. The result must not depend on how they are split into
// reads, no command may grow past its limits, and a parsed command must parse to the same value
// after it is written out.
#include "examples/servers/resp.hpp"
#include "tests/fuzz/require.hpp"

#include <sanitizer/asan_interface.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

using namespace servers::resp;
using forkline::testing::require;

namespace {

using word_list = std::vector<std::string_view>;

void check_prefixes(std::string_view input, const parsed& whole) {
  word_list words;
  for (std::size_t length = 0; length < input.size(); length += 1 + (length / 32)) {
    // The parser gets a copy, so that a read past its end is caught.
    const std::vector<char> prefix(input.begin(), input.begin() + length);
    const parsed part = parse_command({prefix.data(), length}, words);
    if (whole.size != 0) {
      require(part.error.empty(), "the start of a good command is not refused");
      require(part.size == (length < whole.size ? 0 : whole.size), "a command has one end");
    } else {
      require(part.size == 0, "more bytes do not undo a command");
      require(part.error.empty() || part.error == whole.error, "more bytes do not undo an error");
    }
  }
}

/// A parser that looked past each command would take quadratic time over a pipeline.
void check_stays_within(std::string_view input, std::size_t size) {
  const std::vector<char> copy(input.begin(), input.end());
  word_list words;
  ASAN_POISON_MEMORY_REGION(copy.data() + size, copy.size() - size);
  const parsed again = parse_command({copy.data(), copy.size()}, words);
  ASAN_UNPOISON_MEMORY_REGION(copy.data() + size, copy.size() - size);
  require(again.size == size, "a command does not depend on what follows it");
}

void check_round_trip(const word_list& words) {
  std::string text = array_of(words.size());
  for (const std::string_view word : words) text += bulk(word);
  word_list again;
  require(parse_command(text, again).size == text.size() && again == words,
          "the words come back from their own encoding");
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  word_list words;
  const parsed command = parse_command(input, words);
  require(command.size == 0 || command.error.empty(), "a command is taken or refused, not both");
  require(command.size <= size && words.size() <= max_words, "a command keeps to its limits");
  check_prefixes(input, command);
  if (command.size != 0) {
    for (const std::string_view word : words) {
      require(word.begin() >= input.begin() && word.end() < input.begin() + command.size,
              "each word lies within its command");
    }
    check_stays_within(input, command.size);
    check_round_trip(words);
  }

  // Any sequence of bytes is a valid word of a command.
  check_round_trip({input.substr(0, size / 2), input.substr(size / 2)});
  return 0;
}
