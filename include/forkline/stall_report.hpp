// The report that a runtime makes when a task occupies a worker for too long without awaiting.
#pragma once

#include <chrono>
#include <cstddef>
#include <source_location>
#include <string>

namespace forkline {

struct stall_report {
  /// The index of the worker.
  std::size_t worker = 0;
  /// The name that was given to this_task::set_name(), not escaped. It is empty if the task has
  /// none.
  std::string task_name = {};
  /// The last `co_await` that the task began or was resumed from, so the code at fault comes after
  /// it. The line is 0 if there has been none since the task, or its branch, started on this
  /// worker.
  std::source_location place = {};
  /// How long the task had held the worker when the report was made. It may still be holding it.
  std::chrono::nanoseconds held_for = {};

  /// Returns the report as one line of text, with the name escaped.
  [[nodiscard]] std::string to_string() const;
};

}  // namespace forkline
