#include "io/core/descriptor.hpp"
#include "io/core/system_call.hpp"

#include <forkline/io/send_file.hpp>

#include <sys/sendfile.h>

#include <algorithm>
#include <cerrno>

namespace forkline::detail {
namespace {

/// A peer that keeps up would otherwise hold a thread, and a cancellation, for the whole file.
constexpr std::uint64_t max_bytes_per_call = 4 << 20;

}  // namespace

std::int64_t send_file_operation::attempt() noexcept {
  const std::int64_t room = io_operation::attempt();
  needs_thread = room == 0;
  return needs_thread ? -EAGAIN : room;
}

std::int64_t send_file_operation::call_on_thread() noexcept {
  const descriptor_pin source(descriptor_ref(source_.get()));
  if (!source) return outcome_closed;
  const std::uint64_t size =
      count_ ? std::min(*count_ - sent_, max_bytes_per_call) : max_bytes_per_call;
  off_t position = to_offset(offset_ + sent_);
  const sigpipe_guard guard;
  const ssize_t sent = ::sendfile(target->fd(), source.fd(), &position, size);
  return sent < 0 ? -errno : sent;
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
