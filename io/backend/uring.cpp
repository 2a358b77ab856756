#include "io/backend/uring.hpp"

#include "io/backend/transfer.hpp"
#include "io/backend/waker.hpp"
#include "io/core/descriptor.hpp"

#include <sys/resource.h>

#include <thread>

namespace forkline::detail {
namespace {

/// The most requests in one system call. Any number may be in flight, and those that do not fit
/// wait in the driver's list.
constexpr unsigned max_entries = 256;
constexpr unsigned min_entries = 8;
/// Completions come in bursts. Those that do not fit are kept by the kernel, at some cost.
constexpr unsigned completions_per_entry = 8;
constexpr std::size_t bytes_per_entry =
    sizeof(io_uring_sqe) + sizeof(unsigned) + (completions_per_entry * sizeof(io_uring_cqe));
/// RLIMIT_MEMLOCK is shared by all of a user's processes, so one runtime aims for a quarter.
constexpr std::size_t memlock_share = 4;

/// Limits on the kernel's helper threads for each worker. The first is for regular files, and the
/// second for calls that may never end.
constexpr std::array<unsigned, 2> max_helper_threads = {16, 64};

/// Linux 5.11 has all of these features.
constexpr unsigned needed_features =
    IORING_FEAT_NODROP | IORING_FEAT_FAST_POLL | IORING_FEAT_RW_CUR_POS | IORING_FEAT_EXT_ARG;

/// A request's length has 32 bits, and its result 31.
constexpr std::size_t max_transfer = std::size_t{1} << 30;

/// How long to sleep before trying again, when the kernel has no memory for a request.
constexpr std::chrono::milliseconds shortage_pause{1};

unsigned length_of(std::size_t size) noexcept {
  return static_cast<unsigned>(std::min(size, max_transfer));
}

bool prepare_file_call(io_uring_sqe* sqe, int fd, const io_request& request) noexcept {
  const auto offset = static_cast<std::uint64_t>(request.offset);
  switch (request.action) {
    case io_action::read:
      io_uring_prep_read(sqe, fd, const_cast<void*>(request.data), length_of(request.size), offset);
      return true;
    case io_action::write:
      io_uring_prep_write(sqe, fd, request.data, length_of(request.size), offset);
      return true;
    case io_action::write_vector: {
      const const_buffer part = first_part(request);
      io_uring_prep_write(sqe, fd, part.data(), length_of(part.size()),
                          static_cast<std::uint64_t>(io_request::current_position));
      return true;
    }
    case io_action::sync:
      io_uring_prep_fsync(sqe, fd, request.flags != 0 ? IORING_FSYNC_DATASYNC : 0);
      return true;
    case io_action::wait_readable:
    case io_action::wait_writable:
      io_uring_prep_nop(sqe);
      return true;  // A file is always ready.
    default:
      return false;
  }
}

/// Returns true if `returned` reports a temporary shortage. Aborts if the ring is unusable.
bool is_shortage(int returned) noexcept {
  if (returned >= 0 || returned == -EINTR || returned == -ETIME) return false;
  if (returned == -EAGAIN || returned == -EBUSY || returned == -ENOMEM) return true;
  abort_with(
      "io_uring_enter failed on a working ring: do not close the runtime's descriptors, and "
      "install seccomp filters before the runtime starts or set FORKLINE_BACKEND=epoll");
}

}  // namespace

uring_settings::uring_settings(std::size_t rings) noexcept : entries(max_entries) {
  rlimit locked{};
  if (::getrlimit(RLIMIT_MEMLOCK, &locked) != 0) return;
  // The size is chosen in advance. Otherwise the first rings would leave no memory for the last.
  while (entries > min_entries &&
         rings * entries * bytes_per_entry > locked.rlim_cur / memlock_share) {
    entries /= 2;
  }
}

std::string uring_settings::describe() const {
  std::string text = "rings of " + std::to_string(entries) + " entries";
  if (entries < max_entries) text += " (locked memory is short: see ulimit -l)";
  if (!is_cooperative) text += ", without the flags of Linux 5.19";
  return text;
}

uring::uring(uring_settings& settings) {
  while (const int error = try_setup(settings)) {
    if (error == EINVAL && settings.is_cooperative) {
      settings.is_cooperative = false;
    } else if (error == ENOMEM && settings.entries > min_entries) {
      settings.entries /= 2;
    } else {
      throw std::system_error(errno_code(error), "io_uring_setup");
    }
  }
  const bool is_too_old = (ring_.features & needed_features) != needed_features;
  // A seccomp filter may allow io_uring_setup and deny io_uring_enter.
  const int entered = is_too_old ? -ENOSYS : enter(0, nullptr);
  if (entered < 0 && entered != -EINTR) {
    io_uring_queue_exit(&ring_);
    throw std::system_error(errno_code(-entered),
                            is_too_old ? "io_uring of Linux 5.11 or later" : "io_uring_enter");
  }
  if (settings.is_cooperative) poll_first_ = IORING_RECVSEND_POLL_FIRST;
  // Before Linux 5.15 this fails, and the kernel's own limits apply.
  std::array<unsigned, 2> limits = max_helper_threads;
  io_uring_register_iowq_max_workers(&ring_, limits.data());
}

int uring::try_setup(const uring_settings& settings) noexcept {
  io_uring_params parameters{};
  parameters.flags = IORING_SETUP_CQSIZE;
  if (settings.is_cooperative) {
    parameters.flags |=
        IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG;
  }
  parameters.cq_entries = settings.entries * completions_per_entry;
  return -io_uring_queue_init_params(settings.entries, &ring_, &parameters);
}

void uring::add_operation(io_entry& entry) noexcept {
  io_uring_sqe* const sqe = io_uring_get_sqe(&ring_);
  if (entry.waits_by_poll || !prepare_call(sqe, entry)) {
    entry.waits_by_poll = true;
    io_uring_prep_poll_add(sqe, entry.target->fd(), entry.request.is_output() ? POLLOUT : POLLIN);
  }
  io_uring_sqe_set_data(sqe, &entry);
}

/// Returns false if io_uring has no request that does the same as the direct call.
bool uring::prepare_call(io_uring_sqe* sqe, const io_entry& entry) const noexcept {
  const io_request& request = entry.request;
  const int fd = entry.target->fd();
  if (entry.target->kind() == descriptor_kind::file) return prepare_file_call(sqe, fd, request);
  if (!is_socket(entry.target->kind())) return false;
  void* const data = const_cast<void*>(request.data);
  switch (request.action) {
    case io_action::accept:
      io_uring_prep_accept(sqe, fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
      return true;
    case io_action::read:
      io_uring_prep_recv(sqe, fd, data, length_of(request.size), 0);
      break;
    case io_action::write:
      io_uring_prep_send(sqe, fd, data, length_of(request.size), MSG_NOSIGNAL);
      break;
    case io_action::receive_message:
      io_uring_prep_recvmsg(sqe, fd, static_cast<msghdr*>(data), request.flags | MSG_CMSG_CLOEXEC);
      break;
    case io_action::send_message:
      io_uring_prep_sendmsg(sqe, fd, static_cast<msghdr*>(data), request.flags | MSG_NOSIGNAL);
      break;
    default:
      return false;
  }
  // The operation has already found the socket not ready, so the kernel need not try before it
  // polls.
  sqe->ioprio = poll_first_;
  return true;
}

void uring::add_cancel(const io_entry& entry) noexcept {
  io_uring_sqe* const sqe = io_uring_get_sqe(&ring_);
  io_uring_prep_cancel64(sqe, reinterpret_cast<std::uintptr_t>(&entry), 0);
  io_uring_sqe_set_data64(sqe, cancel_tag);
}

void uring::add_waker_read(int fd) noexcept {
  io_uring_sqe* const sqe = io_uring_get_sqe(&ring_);
  io_uring_prep_read(sqe, fd, &waker_count_, sizeof waker_count_, 0);
  io_uring_sqe_set_data64(sqe, waker_tag);
}

bool uring::needs_enter() const noexcept {
  return io_uring_sq_ready(&ring_) != 0 ||
         (IO_URING_READ_ONCE(*ring_.sq.kflags) & (IORING_SQ_TASKRUN | IORING_SQ_CQ_OVERFLOW)) != 0;
}

/// Makes exactly one system call. liburing's own wait functions loop, and may then wait twice as
/// long as they were told to.
int uring::enter(unsigned wait_for, const __kernel_timespec* limit) noexcept {
  ring_.sq.sqe_head = ring_.sq.sqe_tail;
  // Release: publishes the requests to the kernel.
  io_uring_smp_store_release(ring_.sq.ktail, ring_.sq.sqe_tail);
  io_uring_getevents_arg argument{};
  argument.ts = reinterpret_cast<std::uintptr_t>(limit);
  return io_uring_enter2(ring_.ring_fd, io_uring_sq_ready(&ring_), wait_for,
                         IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG,
                         reinterpret_cast<sigset_t*>(&argument), sizeof argument);
}

bool uring::submit() noexcept { return !is_shortage(enter(0, nullptr)); }

void uring::submit_and_wait(std::int64_t deadline_ns) noexcept {
  __kernel_timespec limit{};
  if (deadline_ns != no_deadline) {
    const timespec left = time_until(deadline_ns);
    limit = {.tv_sec = left.tv_sec, .tv_nsec = left.tv_nsec};
  }
  const int returned = enter(1, deadline_ns != no_deadline ? &limit : nullptr);
  if (is_shortage(returned) && !has_completions()) std::this_thread::sleep_for(shortage_pause);
}

}  // namespace forkline::detail
