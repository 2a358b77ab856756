// What work yields when its caller set a limit on it: a deadline, or a stop token.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/cancel/context.hpp>
#include <forkline/result.hpp>

#include <type_traits>
#include <utility>

namespace forkline::detail {

template <class T>
using limited = as_result<std::conditional_t<std::is_void_v<T>, void, stored<T>>>;

/// Passes on how `work` ended. If it was cancelled and `caller` is not, the limit did that, and the
/// result is `error`.
template <class T, error_enum E>
void deliver_limited(slot<T>& work, slot<limited<T>>& out, const context& caller,
                     E error) noexcept {
  if (work.has_value()) {
    if constexpr (std::is_void_v<T>) {
      out.set_value();
    } else if constexpr (is_result_v<T>) {
      out.set_from([&work] { return std::move(work.value()); });
    } else {
      out.set_from([&work] { return limited<T>(std::in_place, std::move(work.value())); });
    }
  } else if (work.status() == completion_status::exception || cancel_requested(caller)) {
    out.set_failure_from(work);
  } else {
    out.set_value(error);
  }
}

}  // namespace forkline::detail
