// Decides whether the way in which an attempt ended is worth another attempt.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/base/error_sink.hpp>
#include <forkline/duration.hpp>
#include <forkline/result.hpp>

#include <concepts>
#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Of several attempts that ran at once, a hedger delivers the one whose kind is latest here.
enum class attempt_end : std::uint8_t { cancelled, retryable, not_retryable, success, misuse };

struct verdict {
  attempt_end end;
  duration least_delay = {};  // What the condition asked for, if the failure is retryable.
};

/// The default condition.
struct any_failure {
  bool operator()(const auto&) const noexcept { return true; }
};

template <class R, class X>
std::remove_cvref_t<X> parameter_of(const std::function<R(X)>&);

/// The type of the parameter of `P`, unless that is generic or overloaded.
template <class P>
using condition_parameter = decltype(detail::parameter_of(std::function(std::declval<P>())));

template <class P, class Failure, class Answer>
concept answers = std::is_invocable_r_v<bool, P&, const Failure&> ||
                  std::is_invocable_r_v<Answer, P&, const Failure&>;

template <class P, class T, class Answer = std::optional<duration>>
concept judges_errors = is_result_v<T> && answers<P, typename T::error_type, Answer>;

template <class P, class Answer = std::optional<duration>>
concept judges_exceptions = std::derived_from<condition_parameter<P>, std::exception> &&
                            answers<P, condition_parameter<P>, Answer>;

/// `P` takes the error of the result `T`, or an exception, and returns a bool or an `Answer`.
template <class P, class T, class Answer = bool>
concept failure_condition =
    std::same_as<std::decay_t<P>, any_failure> || judges_errors<std::decay_t<P>, T, Answer> ||
    judges_exceptions<std::decay_t<P>, Answer>;

template <class P, class Failure>
verdict ask(P& condition, const Failure& failed) {
  if constexpr (std::is_invocable_r_v<bool, P&, const Failure&>) {
    return {std::invoke(condition, failed) ? attempt_end::retryable : attempt_end::not_retryable};
  } else {
    const std::optional<duration> delay = std::invoke(condition, failed);
    return delay ? verdict{attempt_end::retryable, *delay} : verdict{attempt_end::not_retryable};
  }
}

template <class P>
verdict judge_exception(const std::exception_ptr& error, P& condition) {
  if (is_usage_error(error)) return {attempt_end::misuse};
  if constexpr (judges_exceptions<P>) {
    try {
      std::rethrow_exception(error);
    } catch (const condition_parameter<P>& failed) {
      return detail::ask(condition, failed);
    } catch (...) {
      return {attempt_end::not_retryable};
    }
  }
  return {std::same_as<P, any_failure> ? attempt_end::retryable : attempt_end::not_retryable};
}

/// Returns the verdict on a completed attempt. If `condition` throws, that exception replaces the
/// attempt's failure, and counts as misuse.
template <class T, class P>
[[nodiscard]] verdict judge(slot<T>& attempt, P& condition) noexcept {
  if (attempt.status() == completion_status::cancelled) return {attempt_end::cancelled};
  try {
    if (!attempt.has_value()) return detail::judge_exception(attempt.exception(), condition);
    if constexpr (judges_errors<P, T>) {
      if (!attempt.value().has_value()) return detail::ask(condition, attempt.value().error());
    } else if constexpr (is_result_v<T>) {
      if (!attempt.value().has_value()) return {attempt_end::not_retryable};
    }
    return {attempt_end::success};
  } catch (...) {
    attempt.clear();
    attempt.set_current_exception();
    return {attempt_end::misuse};
  }
}

}  // namespace forkline::detail
