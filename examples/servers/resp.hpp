// The Redis protocol, RESP2: commands in, replies out.
#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace servers::resp {

inline constexpr std::size_t max_command_bytes = 1024 * 1024;
/// These two also bound the work of parsing an incomplete command again after each read.
inline constexpr std::size_t max_words = 1024;
inline constexpr std::size_t max_line_bytes = 4096;

/// If `size` is 0 and `error` is empty, the command is incomplete.
struct parsed {
  std::size_t size = 0;
  std::string_view error{};
};

/// Parses a command as typed into telnet: words and spaces, without quoting.
inline parsed parse_inline(std::string_view input, std::vector<std::string_view>& words) {
  const std::size_t end = input.substr(0, max_line_bytes).find('\n');
  if (end == std::string_view::npos) {
    return {.error = input.size() < max_line_bytes ? "" : "a line is limited to 4 KiB"};
  }
  constexpr std::string_view blanks = " \t\r";
  // A search that went past the line would make a run of blank lines take quadratic time.
  const std::string_view line = input.substr(0, end);
  for (std::size_t at = line.find_first_not_of(blanks); at != std::string_view::npos;) {
    if (words.size() == max_words) return {.error = "a command is limited to 1024 words"};
    words.push_back(line.substr(at, line.find_first_of(blanks, at) - at));
    at = line.find_first_not_of(blanks, at + words.back().size());
  }
  return {.size = end + 1};
}

/// Parses a length line such as "$5\r\n".
template <std::integral Length>
parsed parse_length(std::string_view input, char marker, Length& length) {
  if (input.empty()) return {};
  if (input.front() != marker) return {.error = "expected '$'"};
  constexpr std::size_t longest = 13;  // The marker, ten digits and the line's end.
  const std::string_view line = input.substr(0, longest);
  const std::size_t end = line.find("\r\n");
  if (end == std::string_view::npos) return {.error = line.size() < longest ? "" : "bad length"};
  const auto [stop, error] = std::from_chars(&line[1], &line[end], length);
  if (error != std::errc() || stop != &line[end]) return {.error = "bad length"};
  return {.size = end + 2};
}

/// Parses the command at the start of `input` into `words`, which point into `input`. A command may
/// have no words.
inline parsed parse_command(std::string_view input, std::vector<std::string_view>& words) {
  words.clear();
  if (!input.starts_with('*')) return parse_inline(input, words);
  std::int64_t count = 0;  // A negative count stands for no array, and so for no words.
  const parsed head = parse_length(input, '*', count);
  if (head.size == 0) return head;
  if (std::cmp_greater(count, max_words)) return {.error = "a command is limited to 1024 words"};

  std::size_t at = head.size;
  while (std::cmp_less(words.size(), count)) {
    std::uint32_t length = 0;
    const parsed prefix = parse_length(input.substr(at), '$', length);
    if (prefix.size == 0) return prefix;
    at += prefix.size;
    const std::uint64_t end = std::uint64_t{at} + length + 2;
    if (end > max_command_bytes) return {.error = "a command is limited to 1 MiB"};
    if (end > input.size()) return {};
    if (input.substr(at + length, 2) != "\r\n") return {.error = "a word is longer than stated"};
    words.push_back(input.substr(at, length));
    at += length + 2;
  }
  return {.size = at};
}

inline constexpr std::string_view null = "$-1\r\n";

inline std::string status(std::string_view text) { return '+' + std::string(text) + "\r\n"; }
/// The text may quote the client, so a line break in it must not end the reply.
inline std::string error(std::string_view text) {
  std::string line = '-' + std::string(text);
  std::ranges::replace_if(line, [](char each) { return each == '\r' || each == '\n'; }, ' ');
  return line + "\r\n";
}
inline std::string integer(std::int64_t value) { return ':' + std::to_string(value) + "\r\n"; }
inline std::string array_of(std::size_t count) { return '*' + std::to_string(count) + "\r\n"; }
inline std::string bulk(std::string_view bytes) {
  return ('$' + std::to_string(bytes.size())).append("\r\n").append(bytes).append("\r\n");
}

}  // namespace servers::resp
