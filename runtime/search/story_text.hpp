// Turning a story into text, whole or cut down to what explains its end.
#pragma once

#include "runtime/simulation/story.hpp"

#include <cstddef>
#include <string>

namespace forkline::detail {

/// Returns one line, without the sample and the newline.
[[nodiscard]] std::string describe_event(const story_event& event);

/// Returns a heading and at most `most_events` lines. If not all events fit, it keeps the faults
/// and the forced switches, and then the events that are nearest to one of those or to the end.
[[nodiscard]] std::string story_text(const story& events, std::size_t most_events);

}  // namespace forkline::detail
