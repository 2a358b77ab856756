// What the tests of task dumps share.
#pragma once

#include <string>
#include <string_view>

namespace forkline::testing {

/// Replaces each time in a dump with "T", so that dumps on the real clock can be compared.
inline std::string without_times(std::string dump) {
  constexpr std::string_view before = "  for ";
  for (auto at = dump.find(before); at != std::string::npos; at = dump.find(before, at)) {
    at += before.size();
    dump.replace(at, dump.find(' ', at) - at, 1, 'T');
  }
  return dump;
}

}  // namespace forkline::testing
