// buffered_reader against a model that sees the whole text at once. The input chooses the text, how
// it is cut into reads, which reads fail or are cancelled, and the calls with their limits.
#include <forkline/io/buffered_reader.hpp>
#include <forkline/runtime.hpp>

#include "tests/fuzz/require.hpp"

#include <fuzzer/FuzzedDataProvider.h>

#include <cstdint>
#include <limits>
#include <string>
#include <string_view>

using namespace forkline;
using testing::require;

namespace {

constexpr auto interruption = std::errc::interrupted;

struct unsteady_stream {
  task<result<std::size_t>> read(mutable_buffer room) {
    require(!room.empty(), "the stream is always given room");
    const auto choice = choices.ConsumeIntegral<std::uint8_t>();  // 0 once the input is used up.
    if (choice == 1) co_return interruption;
    if (choice == 2) throw cancelled();
    const std::size_t most = choice == 0 ? room.size() : choice < 128 ? choice - 2 : choice * 20;
    const std::size_t count =
        rest.copy(reinterpret_cast<char*>(room.data()), room.first(most).size());
    rest.remove_prefix(count);
    co_return count;
  }

  FuzzedDataProvider& choices;
  std::string_view rest;
};

result<std::string> model_line(std::string_view& rest, std::size_t limit) {
  if (rest.empty()) return errc::end_of_stream;
  const std::size_t newline = rest.find('\n');
  const bool is_terminated = newline != std::string_view::npos;
  std::string_view line = rest.substr(0, newline);
  if (is_terminated && line.ends_with('\r')) line.remove_suffix(1);
  if (line.size() > limit) return errc::too_large;
  rest.remove_prefix(is_terminated ? newline + 1 : rest.size());
  return std::string(line);
}

result<std::string> model_exact(std::string_view& rest, std::size_t size) {
  if (rest.size() < size) return errc::end_of_stream;
  std::string taken(rest.substr(0, size));
  rest.remove_prefix(size);
  return taken;
}

/// Repeats the call until it is neither interrupted nor cancelled.
task<result<std::string>> persist(buffered_reader<unsteady_stream>& reader, bool is_exact,
                                  std::size_t size) {
  for (;;) {
    try {
      result<std::string> got = std::string(is_exact ? size : 0, ' ');
      if (!is_exact) {
        got = co_await reader.read_line(size);
      } else if (const result<> filled = co_await reader.read_exact(*got); !filled) {
        got = filled.error();
      }
      if (got.error() != interruption) co_return got;
    } catch (const cancelled&) {
    }
  }
}

/// Runs of one byte let a short input make lines that outgrow the reader's buffers.
std::string make_text(FuzzedDataProvider& choices) {
  std::string text;
  for (int runs = choices.ConsumeIntegralInRange(0, 24); runs != 0; --runs) {
    const auto choice = choices.ConsumeIntegral<std::uint8_t>();
    const std::size_t length = choice < 224 ? 1 : choices.ConsumeIntegral<std::uint16_t>();
    text.append(length, choice < 224 ? "\n\r\0x"[choice % 4] : static_cast<char>(choice));
  }
  return text;
}

task<> compare(FuzzedDataProvider& choices) {
  const std::string text = make_text(choices);
  std::string_view rest = text;
  unsteady_stream stream{choices, text};
  buffered_reader reader(stream);
  for (bool is_done = false; !is_done;) {
    const auto choice = choices.ConsumeIntegral<std::uint8_t>();
    const bool is_exact = choice % 4 == 3;
    const std::size_t size = choice == 0   ? std::numeric_limits<std::size_t>::max()
                             : choice < 64 ? choice / 4
                                           : choices.ConsumeIntegral<std::uint16_t>();
    const result<std::string> got = co_await persist(reader, is_exact, size);
    const result<std::string> wanted = is_exact ? model_exact(rest, size) : model_line(rest, size);
    require(got.error() == wanted.error(), "a call fails when and as the model does");
    require(!got || *got == *wanted, "a call gives the model's bytes");
    require(reader.buffered().size() + stream.rest.size() == rest.size(), "no byte is lost");
    is_done = !is_exact && got.error() == errc::end_of_stream;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static runtime workers({.workers = 1});
  FuzzedDataProvider choices(data, size);
  workers.block_on(compare(choices));
  return 0;
}
