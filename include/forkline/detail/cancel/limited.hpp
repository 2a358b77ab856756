// The result of work that runs under a limit, which is a deadline or a stop token.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/cancel/context.hpp>
#include <forkline/result.hpp>

#include <type_traits>
#include <utility>

namespace forkline::detail {

/// result<T>, or T itself if that is already a result.
template <class T>
using limited = as_result<std::conditional_t<std::is_void_v<T>, void, stored<T>>>;

/// Moves the completion of `work` into `out`. If the work was cancelled but `caller` was not, the
/// limit must have cancelled it, and `out` gets a result that holds `error`.
template <class T, error_enum E>
void deliver_limited(slot<T>& work, slot<limited<T>>& out, const context& caller,
                     E error) noexcept {
  // A nested result would be the alternative, but whatever tests one would take a failure of the
  // work for a success.
  static_assert(std::is_convertible_v<std::error_code, typename limited<T>::error_type>,
                "forkline: this result has no room for the error of a timeout or a stop. Give its "
                "error type an implicit constructor from std::error_code");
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
    out.set_from([error] { return limited<T>(failed_with(detail::to_error_code(error))); });
  }
}

}  // namespace forkline::detail
