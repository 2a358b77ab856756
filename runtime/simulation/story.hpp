// The record of what a simulation did. It is kept only for a run that will be shown or compared.
#pragma once

#include <cstdint>
#include <source_location>
#include <string>
#include <string_view>
#include <vector>

namespace forkline::detail {

class runnable;

/// What a story calls an actor, and the await that it has reached.
struct teller {
  std::string task = {};
  std::string branch = {};  // It is empty, or starts with a space.
  std::source_location place = {};
};

struct story_event {
  enum class role : std::uint8_t {
    step,    // An actor starts or resumes.
    action,  // Something is sent, received or written.
    note,    // What a test does or says on purpose.
    fault,
    forced_switch,
  };

  role kind;
  std::int64_t elapsed_ns;
  std::string host;
  teller who;  // Empty if no task did it.
  std::string text;
  /// The first bytes that were transferred, as text. Runs are compared without it, because
  /// encrypted bytes differ.
  std::string sample = {};
};

using story = std::vector<story_event>;

/// Returns the first few bytes in quotes, or nothing if they are not text.
[[nodiscard]] std::string sample_of(std::string_view bytes);

/// Returns false if the location is unknown, or is in forkline's own code.
[[nodiscard]] bool is_users(const std::source_location& place) noexcept;

/// Returns the innermost of the user's awaits that `work` will continue. It has line 0 if there is
/// none.
[[nodiscard]] std::source_location users_await_of(const runnable& work) noexcept;

/// Returns "file.cpp:12", without the directory.
[[nodiscard]] std::string short_place(const std::source_location& place);

}  // namespace forkline::detail
