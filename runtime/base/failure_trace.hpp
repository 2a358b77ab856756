// The table that holds the trace of each exception, for as long as the exception lives.
#pragma once

#include <forkline/failure_trace.hpp>

#include <exception>
#include <functional>
#include <string>

namespace forkline::detail {

struct growing_trace {
  failure_trace trace;
  std::size_t kept_awaits = 0;
  const void* last_task = nullptr;  // Identifies the task of the last leg. Never dereferenced.
};

/// Calls `change` with the trace of `error`, which is not null, while no other thread can reach
/// that trace. It gives up if there is no memory.
void update_trace(const std::exception_ptr& error,
                  const std::function<void(growing_trace&)>& change) noexcept;

/// Returns to_string(trace_of(error)), or nothing if there is no memory.
[[nodiscard]] std::string describe_trace(const std::exception_ptr& error) noexcept;

}  // namespace forkline::detail
