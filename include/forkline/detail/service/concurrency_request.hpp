// One request's passage through a concurrency limiter. The policy and the protocol are in
// runtime/service/concurrency_limiter.cpp.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/duration.hpp>
#include <forkline/event.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <cstdint>
#include <optional>

namespace forkline::detail {

class concurrency_core;

/// It holds the request's place, in the queue or among those that run, until it is destroyed.
class concurrency_request {
public:
  /// The request arrives, with the calling task's deadline.
  explicit concurrency_request(concurrency_core& limiter) noexcept;
  concurrency_request(concurrency_request&&) = delete;
  ~concurrency_request();

  /// If this returns false after the constructor, await wait().
  [[nodiscard]] bool is_running() const noexcept { return is_running_; }
  /// Yields a success if the request may run, and otherwise the reason why not.
  task<result<>> wait();
  /// Says whether the work's value is an answer. Work that yields no value counts as answered if it
  /// threw, and not if it was cancelled.
  void set_answered(bool is_answered) noexcept { is_answered_ = is_answered; }

private:
  friend concurrency_core;
  enum class stage : std::uint8_t { queued, admitted, refused };

  // Only the request's own task writes these, and all but the flags only as it arrives.
  concurrency_core& limiter_;
  bool is_running_ = false;
  std::optional<bool> is_answered_;
  bool has_left_ = false;  // It knows that it was refused, and holds no place.
  time_point arrival_;
  time_point deadline_;
  time_point gives_up_;

  // The limiter's mutex guards these.
  stage stage_ = stage::queued;
  errc refusal_ = errc::full;
  time_point decided_;  // When it was admitted, or when it is to learn that it was refused.
  event woken_;
  list_link<concurrency_request> link_{};
};

}  // namespace forkline::detail
