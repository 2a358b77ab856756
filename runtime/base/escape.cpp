#include "runtime/base/escape.hpp"

#include <array>
#include <bit>
#include <cstddef>

namespace forkline::detail {
namespace {

constexpr std::string_view replacement = "\xEF\xBF\xBD";

struct character {
  char32_t code;
  std::string_view bytes;
};

/// Removes and returns the first character of `text`, which must not be empty. If the text does not
/// start with valid UTF-8, it removes one byte and returns U+FFFD.
character take_character(std::string_view& text) noexcept {
  constexpr std::array<char32_t, 5> shortest_for_size{0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<unsigned char>(text.front());
  const auto size = lead < 0x80 ? 1U : static_cast<unsigned>(std::countl_one(lead));
  bool is_valid = lead < 0x80 || (size >= 2 && size <= 4 && size <= text.size());
  char32_t code = lead < 0x80 ? lead : lead & (0x7FU >> size);
  for (std::size_t index = 1; is_valid && index < size; ++index) {
    const auto next = static_cast<unsigned char>(text[index]);
    is_valid = (next & 0xC0U) == 0x80;
    code = (code << 6U) | (next & 0x3FU);
  }
  is_valid = is_valid && code >= shortest_for_size[size] && code <= 0x10FFFF &&
             (code < 0xD800 || code > 0xDFFF);
  const character taken =
      is_valid ? character{code, text.substr(0, size)} : character{0xFFFD, replacement};
  text.remove_prefix(is_valid ? size : 1);
  return taken;
}

/// Returns true for the C0 and C1 controls, DEL, the line and paragraph separators, and the
/// bidirectional embeddings, overrides and isolates.
bool is_control(char32_t code) noexcept {
  return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

std::string as_json_escape(char32_t code) {
  std::string escaped = "\\u";
  for (const unsigned shift : {12U, 8U, 4U, 0U})
    escaped += "0123456789abcdef"[(code >> shift) & 15U];
  return escaped;
}

std::string escape(std::string_view text, std::string (*spell_control)(char32_t)) {
  std::string out;
  while (!text.empty()) {
    const character next = take_character(text);
    if (next.code == '"' || next.code == '\\') out += '\\';
    if (next.code == '\n') {
      out += "\\n";
    } else if (is_control(next.code)) {
      out += spell_control(next.code);
    } else {
      out += next.bytes;
    }
  }
  return out;
}

}  // namespace

std::string quoted_text(std::string_view text) { return '"' + escape(text, as_json_escape) + '"'; }

std::string label_value(std::string_view text) {
  return escape(text, [](char32_t) { return std::string(replacement); });
}

}  // namespace forkline::detail
