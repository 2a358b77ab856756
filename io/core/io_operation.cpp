#include "io/core/descriptor.hpp"
#include "io/core/io_driver.hpp"
#include "runtime/scheduler/worker.hpp"

#include <forkline/io/detail/core/byte_stream.hpp>

#include <cerrno>
#include <chrono>
#include <utility>

namespace forkline::detail {
namespace {

/// This is long enough that a retry loop is nearly idle, and short enough that a client hardly
/// notices the delay once the cause has gone.
constexpr std::chrono::milliseconds retry_delay{20};

const char* describe_misuse(admission refusal, const io_request& request) noexcept {
  if (refusal == admission::other_runtime) {
    return "this I/O object belongs to another runtime, the first that awaited it: use it there, "
           "or move its descriptor with release() and adopt()";
  }
  if (refusal == admission::no_driver) return real_io_in_simulation_message;
  return request.is_output()
             ? "two writers at once on one stream: await the first write before starting another, "
               "or share the stream under a mutex"
             : "two readers at once on one stream: await the first read before starting another, "
               "or let one task read and pass the data on";
}

/// accept(2) passes on the errors of a connection that died in the backlog.
bool is_dead_connection(std::int64_t outcome) noexcept {
  return outcome == -ECONNABORTED || outcome == -EPROTO || outcome == -ENETDOWN ||
         outcome == -ENETUNREACH || outcome == -EHOSTDOWN || outcome == -EHOSTUNREACH ||
         outcome == -ENONET || outcome == -ENOPROTOOPT;
}

}  // namespace

bool io_operation::launch(slot_base& out) noexcept {
  auto& worker = worker::here();
  worker.stats.io_operations.add();
  out_ = &out;
  where = worker.current;
  if (cancel_requested(*where)) {
    out.set_cancelled();
  } else if (enter()) {
    if (!proceed()) return false;  // *this may be gone from here on.
    end();
  }
  spend_budget(worker);
  return true;
}

/// Joins the descriptor. Returns false if the operation has completed instead.
[[gnu::always_inline]] inline bool io_operation::enter() noexcept {
  outcome = prepare();
  if (outcome == 0) {
    const admission answer = target ? target->enter(*this) : admission::closed;
    if (answer == admission::admitted) [[likely]] {
      outcome = -EAGAIN;
      return true;
    }
    if (answer != admission::closed) {
      out_->set_usage_error(describe_misuse(answer, request));
      return false;
    }
    outcome = outcome_closed;
  }
  complete();
  return false;
}

/// Makes calls until the operation has its final outcome or is cancelled, and returns true. Returns
/// false if it had to suspend.
bool io_operation::proceed() noexcept {
  while (true) {
    if (outcome != -EAGAIN && outcome != -EINTR && !continues()) return true;
    const bool has_last_call = std::exchange(was_ready, false) && !target->is_closed();
    if (!has_last_call && (cancelled_ || cancel_requested(*where))) {
      cancelled_ = true;
      return true;
    }
    if (target->is_closed()) {
      outcome = outcome_closed;
      return true;
    }
    outcome = attempt();
    if (outcome != -EAGAIN) continue;
    if (needs_thread ? suspend_for_thread() : suspend(if_cancelled::end)) return false;
  }
}

std::int64_t io_operation::attempt() noexcept {
  if (target->kind() == descriptor_kind::file) {
    needs_thread = !static_cast<io_driver&>(worker::here().events.io).handles_files();
    return -EAGAIN;
  }
  readiness& side = target->side_of(request);
  const std::uint32_t events = side.events();
  const bool is_empty_read = request.action == io_action::read && request.size == 0;
  // A write is always tried. The buffer is rarely full, and this write may fit where a larger write
  // or datagram did not.
  if (side.is_drained_at(events) && !request.is_output() && !is_empty_read) return -EAGAIN;
  const std::int64_t got = target->system().perform(target->fd(), target->kind(), request);
  if (got == -EAGAIN || (was_short_read(got) && target->short_read_drains())) {
    side.mark_drained(events);
  }
  return got;
}

bool io_operation::was_short_read(std::int64_t got) const noexcept {
  return request.action == io_action::read && got > 0 &&
         static_cast<std::size_t>(got) < request.size;
}

bool io_operation::arm() noexcept { return target->start_wait(*this); }

after_cancel io_operation::on_cancel() noexcept {
  return target->withdraw(*this) ? after_cancel::wake : after_cancel::nothing;
}

void io_operation::run() noexcept {
  leave_context();
  // This is done after a cancellation too. Otherwise reads under a very short timeout might never
  // see their data.
  if (!was_short_read(outcome)) target->side_of(request).mark_ready();
  if (!proceed()) return;
  end();
  this_worker().next = out_;
}

void io_operation::end() noexcept {
  target->leave(*this);
  if (cancelled_) {
    out_->set_cancelled();
  } else {
    complete();
  }
}

std::error_code io_operation::failure() const noexcept {
  if (outcome >= 0) return {};
  if (outcome == outcome_no_thread) return errno_code(EAGAIN);
  return outcome == outcome_closed ? errc::closed : errno_code(static_cast<int>(-outcome));
}

const char* io_operation::waits_for() const noexcept {
  // Every wait calls this, and nearly all of them are reads.
  if (request.action == io_action::read) [[likely]] {
    return "data to read";
  }
  switch (request.action) {
    case io_action::accept:
      return "a connection to accept";
    case io_action::connect:
      return "a connection to be made";
    case io_action::sync:
      return "a file to sync";
    default:
      return request.is_output() ? "room to write" : "data to read";
  }
}

std::int64_t backoff_operation::attempt() noexcept {
  const time_point resume = target->retry_at.load(std::memory_order_relaxed);
  is_backing_off_ = resume != time_point() && now() < resume;
  return is_backing_off_ ? -EAGAIN : io_operation::attempt();
}

bool backoff_operation::continues() noexcept {
  if (outcome >= 0) return false;
  if (request.action == io_action::accept && is_dead_connection(outcome)) return true;
  // Any other failure of an accept, such as EMFILE, is likely to last for a while.
  target->retry_at.store(now() + retry_delay, std::memory_order_relaxed);
  return outcome == outcome_backlog_full;
}

bool backoff_operation::arm() noexcept {
  if (!is_backing_off_) return io_operation::arm();
  arm_timer(target->retry_at.load(std::memory_order_relaxed));
  return true;
}

after_cancel backoff_operation::on_cancel() noexcept {
  if (!is_backing_off_) return io_operation::on_cancel();
  return disarm_timer() ? after_cancel::wake : after_cancel::nothing;
}

bool repeated_write::continues() noexcept {
  // A device that takes nothing and reports no error would otherwise be retried for ever.
  if (outcome == 0 && request.action == io_action::write && request.size != 0) outcome = -EIO;
  if (outcome <= 0) return false;
  auto sent = static_cast<std::size_t>(outcome);
  if (written_ != nullptr) *written_ += sent;
  if (request.action == io_action::write) {
    request.data = static_cast<const std::byte*>(request.data) + sent;
    request.size -= sent;
    if (request.offset != io_request::current_position) request.offset += outcome;
  } else {
    const auto* part = static_cast<const const_buffer*>(request.data);
    sent += static_cast<std::size_t>(request.offset);
    for (; request.size != 0 && sent >= part->size(); --request.size) sent -= (part++)->size();
    request.data = part;
    request.offset = static_cast<std::int64_t>(sent);
  }
  breaks_stream = request.size != 0 && request.is_exclusive && written_ == nullptr;
  return request.size != 0;
}

}  // namespace forkline::detail
