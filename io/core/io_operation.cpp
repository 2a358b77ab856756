#include "io/core/descriptor.hpp"
#include "io/core/driver_of.hpp"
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
  if (refusal == admission::real_in_simulation) return real_in_simulation_message;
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

/// A task that answers one of a batch of reads puts the answer in a batch too, if other tasks are
/// about to do the same. A task that goes on writing calls directly, and so keeps its turn. So does
/// one on a strand, whose next slice may run on another worker and must not overtake the write.
bool joins_batch(worker& here, const io_entry& entry) noexcept {
  const io_driver& io = driver_of(here);
  return io.replying_slice == here.slice() && !entry.avoids_ring &&
         suits_batch(entry.target->kind(), entry.request) && here.load.has_short_slices() &&
         entry.where->nearest_scope->place.is_on_strand == 0 &&
         (io.has_deferred_calls() || !here.picking.current_lane().woken.empty());
}

/// For a call that was not made. The ring does not lock the file's position, which other processes
/// may share.
bool goes_to_driver(const io_entry& entry) noexcept {
  if (entry.outcome != outcome_uncached) return entry.outcome == outcome_for_driver;
  return !entry.avoids_ring && entry.request.offset != io_request::current_position &&
         driver_of(worker::here()).has_ring;
}

/// A write is always tried. The buffer is rarely full, and this write may fit where a larger write
/// or datagram did not. A read that is empty, or has an offset, ends whether or not there is input.
bool waits_for_input(const io_request& request) noexcept {
  if (request.action != io_action::read) return !request.is_output();
  return request.size != 0 && request.offset == io_request::current_position;
}

void advance(io_request& request, std::size_t bytes) noexcept {
  request.data = static_cast<const std::byte*>(request.data) + bytes;
  request.size -= bytes;
  if (request.offset != io_request::current_position) {
    request.offset += static_cast<std::int64_t>(bytes);
  }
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
    if (target->is_closed() || (!is_user && !target->resume(*this))) {
      outcome = outcome_closed;
      return true;
    }
    // A writer whose reader keeps up would otherwise hold the worker for all of its bytes.
    const bool gives_way = outcome > 0 && needs_checkpoint(this_worker());
    via = gives_way ? route::queue : route::readiness;
    outcome = gives_way ? -EAGAIN : attempt();
    if (outcome <= outcome_may_block) {
      via = goes_to_driver(*this) ? route::ring : route::thread;
      outcome = -EAGAIN;
    }
    if (outcome != -EAGAIN) continue;
    if (via == route::thread ? suspend_for_thread() : suspend(if_cancelled::end)) return false;
  }
}

std::int64_t io_operation::attempt() noexcept {
  readiness& side = target->side_of(request);
  const std::uint32_t events = side.events();
  if (target->kind() == descriptor_kind::file) {
    return side.is_drained_at(events) ? -EAGAIN : attempt_on_file();
  }
  if (side.is_drained_at(events) && waits_for_input(request)) return -EAGAIN;
  if (request.is_output() && joins_batch(worker::here(), *this)) {
    via = route::ring;
    return -EAGAIN;
  }
  const std::int64_t got = target->system().perform(target->fd(), target->kind(), request);
  if (drains(got)) side.mark_drained(events);
  return got;
}

/// A read stops where the cached data does, but its caller expects it to stop only at the file's
/// end.
std::int64_t io_operation::attempt_on_file() noexcept {
  if (request.action == io_action::read) request.flags = target->knows(file_fact::buffered) ? 1 : 0;
  while (true) {
    const std::int64_t got = target->system().perform(target->fd(), target->kind(), request);
    if (got <= 0 || request.is_output() || std::cmp_equal(got, request.size)) return got;
    read_from_cache_ += static_cast<std::uint32_t>(got);
    advance(request, static_cast<std::size_t>(got));
  }
}

/// Whether this outcome shows that another call in the same direction would find nothing to do.
bool io_operation::drains(std::int64_t got) const noexcept {
  return got == -EAGAIN || (request.action == io_action::read && got > 0 &&
                            std::cmp_less(got, request.size) && target->short_read_drains());
}

bool io_operation::arm() noexcept {
  if (via == route::ring) {
    driver_of(worker::here()).defer(*this);
  } else if (via == route::queue) {
    target->pause(*this);
    wake();
  } else {
    return target->start_wait(*this);
  }
  return true;
}

after_cancel io_operation::on_cancel() noexcept {
  return target->withdraw(*this) ? after_cancel::wake : after_cancel::nothing;
}

void io_operation::run() noexcept {
  leave_context();
  if (via == route::ring) {
    if (outcome == -EAGAIN) avoids_ring = true;
    if (request.action == io_action::read && is_socket(target->kind())) {
      if (avoids_ring || !drains(outcome)) target->side_of(request).mark_ready();
      worker& here = worker::here();
      if (io_driver& io = driver_of(here); io.has_ring) io.replying_slice = here.slice();
    }
  } else if (cancelled_) {
    // Otherwise reads under a very short timeout might never see data whose event is still to come.
    target->side_of(request).mark_ready();
  }
  if (!proceed()) return;
  end();
  this_worker().next = out_;
}

void io_operation::end() noexcept {
  target->leave(*this);
  if (read_from_cache_ != 0) [[unlikely]] {
    outcome = read_from_cache_ + std::max<std::int64_t>(outcome, 0);
    cancelled_ = false;
  }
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
  target->pause(*this);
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
    advance(request, sent);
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
