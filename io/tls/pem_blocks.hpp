// Finds the blocks in PEM text (RFC 7468). OpenSSL's own reader takes a block whose first line it
// does not recognise for a comment, and so it can drop a certificate without a word.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace forkline::detail {

/// Why an input was refused.
enum class pem_fault : std::uint8_t {
  none,
  der,
  pkcs12,
  utf16,
  binary,
  escaped_newlines,
  stray_text,
  unfinished_block,
  damaged_block,
  unknown_block,
  pkcs7,
  revocation_list,
  signing_request,
  public_key,
  ssh_key,
};

/// Says what is wrong, and how to put it right.
[[nodiscard]] const char* describe(pem_fault fault) noexcept;

struct pem_flaw {
  pem_fault fault = pem_fault::none;
  std::size_t line = 0;  // Counted from 1. It is 0 for a fault of the whole input.
};

/// The views borrow the text.
struct pem_block {
  std::string_view label;  // Such as "CERTIFICATE".
  std::string_view body;   // Everything between the two markers.
  std::size_t line = 0;
};

struct pem_contents {
  std::vector<pem_block> blocks;
  pem_flaw flaw;  // If there is one, there are no blocks.
};

/// Text between blocks is skipped, unless it looks like a part of a block. A line that starts with
/// '#' is always skipped.
[[nodiscard]] pem_contents split_pem(std::string_view text);

/// Drops the white space, no-break spaces and byte order marks at the start of `text`.
[[nodiscard]] std::string_view skip_blanks(std::string_view text) noexcept;

[[nodiscard]] bool is_base64(char c) noexcept;

}  // namespace forkline::detail
