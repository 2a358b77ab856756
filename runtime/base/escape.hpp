// Escapes names that users give. A name may hold any bytes, and must not be able to break the
// format that it is written into, or to control a terminal.
#pragma once

#include <string>
#include <string_view>

namespace forkline::detail {

/// Returns `text` as a JSON string, which is also safe on a terminal and in a line of a log.
/// Invalid UTF-8 becomes U+FFFD. A newline becomes \n. Other control characters, and characters
/// that break or reorder a line, become \uXXXX.
[[nodiscard]] std::string quoted_text(std::string_view text);

/// Returns `text` as the value of a Prometheus label, without the surrounding quotes. That format
/// can escape a newline but no other control character, so the others become U+FFFD.
[[nodiscard]] std::string label_value(std::string_view text);

}  // namespace forkline::detail
