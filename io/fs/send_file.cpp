#include "io/core/descriptor.hpp"

#include <forkline/io/send_file.hpp>

namespace forkline::detail {
namespace {

/// Without this limit, a peer that keeps up would hold a thread, and delay a cancellation, for the
/// whole file.
constexpr std::uint64_t max_bytes_per_call = 4 << 20;

}  // namespace

std::int64_t send_file_operation::attempt() noexcept {
  const std::int64_t room = io_operation::attempt();
  needs_thread = room == 0;
  return needs_thread ? -EAGAIN : room;
}

std::int64_t send_file_operation::call_on_thread() noexcept {
  if (!source_ || !source_->pin()) return outcome_closed;
  const std::uint64_t size =
      count_ ? std::min(*count_ - sent_, max_bytes_per_call) : max_bytes_per_call;
  const std::int64_t sent =
      target->system().send_file(target->fd(), source_->fd(), to_offset(offset_ + sent_), size);
  source_->unpin();
  return sent;
}

bool send_file_operation::continues() noexcept {
  if (outcome < 0) return false;
  sent_ += static_cast<std::uint64_t>(outcome);
  const bool is_complete = count_ ? sent_ == *count_ : outcome == 0;
  breaks_stream = sent_ != 0 && !is_complete;
  return outcome != 0 && !is_complete;
}

result<std::uint64_t> send_file_operation::finish() const {
  if (outcome < 0) return failure();
  if (count_ && sent_ != *count_) return errc::end_of_stream;
  return sent_;
}

}  // namespace forkline::detail
