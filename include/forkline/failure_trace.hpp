// Where a failure came from: the tasks and the awaits that it passed on its way outwards.
#pragma once

#include <cstddef>
#include <exception>
#include <source_location>
#include <string>
#include <vector>

namespace forkline {

/// The part of a failure's way that lies in one spawned task.
struct failure_leg {
  /// What this_task::set_name() had set when the failure reached the task, or empty.
  std::string task_name = {};
  /// Each co_await that the failure came through, the innermost first. It is empty if the task's
  /// outermost coroutine made the failure itself.
  std::vector<std::source_location> awaits = {};
};

struct failure_trace {
  /// A trace keeps this many awaits, the innermost ones, and this many legs.
  static constexpr std::size_t limit = 32;

  /// The task in which the failure began, and then each task that received it from another.
  std::vector<failure_leg> legs = {};
  /// How many later awaits were not kept.
  std::size_t omitted_awaits = 0;
};

/// Returns the trace of an exception that has left a coroutine, or of one that `on_error` receives
/// for a task's failed `result`. It has no legs if there is nothing to tell, or `error` is null.
/// Any thread may call this.
///
/// The trace belongs to the exception object. It goes on after `throw;`, and a new exception begins
/// a new one. If several tasks receive the same object, from a `shared_future`, it shows them all.
[[nodiscard]] failure_trace trace_of(const std::exception_ptr& error);

/// Returns the indented lines that the default `on_error` prints below its message, each with its
/// newline. They are empty if the trace has no name and no await to show. A name may hold any
/// bytes, and is escaped.
[[nodiscard]] std::string to_string(const failure_trace& trace);

}  // namespace forkline
