#include "io/tls/pem_blocks.hpp"

#include <algorithm>

namespace forkline::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view dashes = "-----";
constexpr std::string_view begin_marker = "-----BEGIN ";
constexpr std::string_view end_marker = "-----END ";

bool contains(std::string_view text, std::string_view part) noexcept {
  return text.find(part) != std::string_view::npos;
}

bool consume(std::string_view& text, std::string_view prefix) noexcept {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

/// Drops and returns what comes before position `end`, which may be npos.
std::string_view take(std::string_view& text, std::size_t end) noexcept {
  const std::string_view taken = text.substr(0, end);
  text.remove_prefix(taken.size());
  return taken;
}

/// Counts LF, CRLF and CR alike.
std::size_t line_ends(std::string_view text) noexcept {
  std::size_t count = 0;
  char previous = 0;
  for (const char c : text) {
    if (c == '\r' || (c == '\n' && previous != '\r')) ++count;
    previous = c;
  }
  return count;
}

/// Names the format of bytes that hold no PEM, if it is a known one.
pem_fault format_of(std::string_view bytes) noexcept {
  if (bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF") ||
      contains(bytes, "B\0E\0G\0I\0N"sv)) {
    return pem_fault::utf16;
  }
  // Both formats are an ASN.1 sequence: the tag 0x30, a length, and then a sequence or an integer.
  // PKCS#12 starts with its version, 3.
  if (bytes.size() > 1 && bytes[0] == 0x30) {
    const auto length = static_cast<unsigned char>(bytes[1]);
    std::string_view content = bytes;
    take(content, length > 0x80 ? 2U + length - 0x80U : 2U);
    if (content.starts_with("\x02\x01\x03")) return pem_fault::pkcs12;
    if (content.starts_with('\x02') || (length >= 0x80 && content.starts_with('\x30'))) {
      return pem_fault::der;
    }
  }
  return contains(bytes, "\0"sv) ? pem_fault::binary : pem_fault::none;
}

/// Recognises a marker, and the first line of a certificate or key whose markers are beyond
/// recognition. In base64, an ASN.1 sequence of over 127 bytes starts with "MI".
bool is_part_of_block(std::string_view line) noexcept {
  constexpr std::size_t enough = 60;  // A full line has 64 characters.
  return contains(line, "---BEGIN") || contains(line, "---END") ||
         (line.starts_with("MI") && line.size() >= enough &&
          std::ranges::all_of(line.substr(0, enough), is_base64));
}

/// `rest` starts just after a begin marker. This moves it past the block's end.
pem_fault take_block(std::string_view& rest, pem_block& block) noexcept {
  block.label = take(rest, rest.find(dashes));
  if (line_ends(block.label) != 0 || !consume(rest, dashes)) return pem_fault::damaged_block;
  block.body = take(rest, rest.find(dashes));
  if (contains(block.body, "\\n")) return pem_fault::escaped_newlines;
  const bool has_end =
      consume(rest, end_marker) && consume(rest, block.label) && consume(rest, dashes);
  return has_end ? pem_fault::none : pem_fault::unfinished_block;
}

/// Moves `rest` to the end of a line that starts no block.
pem_fault skip_line(std::string_view& rest) noexcept {
  const std::string_view line = take(rest, rest.find_first_of("\r\n"));
  if (contains(line, "\0"sv)) return pem_fault::binary;
  return !line.starts_with('#') && is_part_of_block(line) ? pem_fault::stray_text : pem_fault::none;
}

}  // namespace

const char* describe(pem_fault fault) noexcept {
  switch (fault) {
    case pem_fault::der:
      return "this is DER, not PEM: convert it with \"openssl x509 -inform der\" or \"openssl pkey "
             "-inform der\"";
    case pem_fault::pkcs12:
      return "this is PKCS#12 (.p12, .pfx), not PEM: convert it with \"openssl pkcs12 -noenc\"";
    case pem_fault::utf16:
      return "the text is in UTF-16: save it as UTF-8 or ASCII";
    case pem_fault::binary:
      return "this is binary data, not PEM text";
    case pem_fault::escaped_newlines:
      return "the block has a backslash and an n in place of each line break";
    case pem_fault::stray_text:
      return "this is a part of a PEM block, but the BEGIN line is missing or damaged, or has text "
             "before it";
    case pem_fault::unfinished_block:
      return "the block has no matching END line, and may have been cut short";
    case pem_fault::damaged_block:
      return "the block is damaged";
    case pem_fault::unknown_block:
      return "the BEGIN line names an unknown kind of block";
    case pem_fault::pkcs7:
      return "this is PKCS#7 (.p7b): convert it with \"openssl pkcs7 -print_certs\"";
    case pem_fault::revocation_list:
      return "this is a revocation list (CRL), which would not be checked: remove it";
    case pem_fault::signing_request:
      return "this is a signing request (CSR), not a certificate or a private key";
    case pem_fault::public_key:
      return "this is a public key, not a certificate or a private key";
    case pem_fault::ssh_key:
      return "this is an OpenSSH key: convert it with \"ssh-keygen -p -m PKCS8\"";
    case pem_fault::none:
      break;
  }
  return "unknown fault";
}

bool is_base64(char c) noexcept {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '+' ||
         c == '/' || c == '=';
}

std::string_view skip_blanks(std::string_view text) noexcept {
  do {
    take(text, text.find_first_not_of(" \t\r\n\v\f"));
  } while (consume(text, "\xEF\xBB\xBF") || consume(text, "\xC2\xA0"));
  return text;
}

pem_contents split_pem(std::string_view text) {
  // An array that was compiled into a program may bring its terminator along.
  std::string_view rest = text.substr(0, text.find_last_not_of('\0') + 1);
  if (skip_blanks(rest).empty()) return {};

  pem_contents found;
  std::string_view uncounted = rest;
  std::string_view after_blocks = text;
  std::size_t line = 1;
  while (!(rest = skip_blanks(rest)).empty()) {
    line += line_ends(take(uncounted, uncounted.size() - rest.size()));
    pem_fault fault = pem_fault::none;
    if (consume(rest, begin_marker)) {
      fault = take_block(rest, found.blocks.emplace_back(pem_block{{}, {}, line}));
      after_blocks = skip_blanks(rest);
    } else {
      fault = skip_line(rest);
    }
    if (fault == pem_fault::none) continue;
    if (fault == pem_fault::binary) {
      fault = format_of(after_blocks);
      if (found.blocks.empty()) line = 0;
    }
    return {.blocks = {}, .flaw = {fault, line}};
  }
  if (found.blocks.empty()) found.flaw = {format_of(text)};
  return found;
}

}  // namespace forkline::detail
