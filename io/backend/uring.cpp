// The call_ring that is an io_uring instance.
//
// It uses neither SINGLE_ISSUER nor DEFER_TASKRUN. With those flags, the monitor could not submit
// for a stuck worker. No thread waits in it either, which the kernel would count as iowait.
#include "io/backend/call_ring.hpp"
#include "io/backend/transfer.hpp"
#include "io/core/descriptor.hpp"

#include <liburing.h>
#include <sys/resource.h>

#include <exception>
#include <thread>

namespace forkline::detail {
namespace {

/// The most calls in one system call. It is as many as a driver fetches events.
constexpr unsigned max_entries = 64;
constexpr unsigned min_entries = 8;
/// This bounds the calls in progress, so no completion overflows. Most of it is for files.
constexpr unsigned completions_per_entry = 4;
constexpr std::size_t bytes_per_entry =
    sizeof(io_uring_sqe) + sizeof(unsigned) + (completions_per_entry * sizeof(io_uring_cqe));
/// RLIMIT_MEMLOCK is shared by all of a user's processes, so one runtime aims for a quarter.
constexpr std::size_t memlock_share = 4;

/// Limits on the kernel's helper threads for each worker: for regular files, and for anything else.
/// Only a file system that cannot read asynchronously needs them.
constexpr std::array<unsigned, 2> max_helper_threads = {16, 16};

void prepare(io_uring_sqe* sqe, io_entry& entry) noexcept {
  const io_request& request = entry.request;
  const int fd = entry.target->fd();
  void* const data = const_cast<void*>(request.data);
  const auto size = static_cast<unsigned>(request.size);
  if (!is_socket(entry.target->kind())) {
    io_uring_prep_read(sqe, fd, data, size, static_cast<std::uint64_t>(request.offset));
  } else if (request.is_output()) {
    io_uring_prep_send(sqe, fd, data, size, send_flags);
  } else {
    io_uring_prep_recv(sqe, fd, data, size, MSG_DONTWAIT);
  }
  io_uring_sqe_set_data(sqe, &entry);
}

class uring final : public call_ring {
public:
  /// Lowers `entries` to what the kernel grants.
  explicit uring(unsigned& entries) {
    while (const int error = try_setup(entries)) {
      if (error != ENOMEM || entries <= min_entries) {
        throw std::system_error(errno_code(error), "io_uring_setup");
      }
      entries /= 2;
    }
    // Linux 5.11 has this feature. Older kernels may make a call wait in spite of MSG_DONTWAIT.
    if ((ring_.features & IORING_FEAT_EXT_ARG) == 0)
      refuse(ENOSYS, "io_uring of Linux 5.11 or later");
    // A seccomp filter may allow io_uring_setup and deny io_uring_enter.
    if (const int entered = enter(); entered < 0 && entered != -EINTR) {
      refuse(-entered, "io_uring_enter");
    }
    // Before Linux 5.15 this fails, and the kernel's own limits apply.
    std::array<unsigned, 2> limits = max_helper_threads;
    io_uring_register_iowq_max_workers(&ring_, limits.data());
  }
  uring(const uring&) = delete;
  uring& operator=(const uring&) = delete;
  ~uring() override { io_uring_queue_exit(&ring_); }

  int fd() const noexcept override { return ring_.ring_fd; }

  void run(entry_list& calls, entry_list& ended) noexcept override {
    bool is_moving = true;
    do {
      if (!calls.empty()) is_moving = submit(calls);
      collect(ended);
    } while (is_moving && !calls.empty());
    while (io_entry* const refused = calls.pop_front()) {
      refused->outcome = -EAGAIN;
      ended.push_back(*refused);
    }
  }

private:
  int try_setup(unsigned entries) noexcept {
    io_uring_params parameters{};
    parameters.flags = IORING_SETUP_CQSIZE;
    parameters.cq_entries = entries * completions_per_entry;
    return -io_uring_queue_init_params(entries, &ring_, &parameters);
  }

  [[noreturn]] void refuse(int error, const char* what) {
    io_uring_queue_exit(&ring_);
    throw std::system_error(errno_code(error), what);
  }

  /// Returns how many requests the kernel took, or a negated errno. It withdraws the others, which
  /// liburing's own functions would leave in the ring.
  int enter() noexcept {
    io_uring_sq& queue = ring_.sq;
    // Release: publishes the requests to the kernel.
    io_uring_smp_store_release(queue.ktail, queue.sqe_tail);
    const int taken = io_uring_enter(fd(), io_uring_sq_ready(&ring_), 0, 0, nullptr);
    queue.sqe_head = queue.sqe_tail = *queue.khead;
    return taken;
  }

  /// Removes from `calls` those that the kernel takes. Returns false if it took none.
  bool submit(entry_list& calls) noexcept {
    unsigned room = std::min(ring_.sq.ring_entries, ring_.cq.ring_entries - in_progress_);
    for (io_entry* entry = calls.front(); entry != nullptr && room != 0; --room) {
      prepare(io_uring_get_sqe(&ring_), *entry);
      entry = calls.after(*entry);
    }
    const int taken = enter();
    for (int count = 0; count < taken; ++count, ++in_progress_) calls.pop_front();
    return taken > 0;
  }

  void collect(entry_list& ended) noexcept {
    unsigned head = 0;
    unsigned count = 0;
    io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      auto& entry = *static_cast<io_entry*>(io_uring_cqe_get_data(completion));
      // Nothing is cancelled, so ECANCELED means that the kernel could not start a helper thread.
      entry.outcome = completion->res == -ECANCELED ? -EAGAIN : completion->res;
      ended.push_back(entry);
      ++count;
    }
    io_uring_cq_advance(&ring_, count);
    in_progress_ -= count;
  }

  io_uring ring_{};
  unsigned in_progress_ = 0;
};

/// The size is chosen in advance. Otherwise the first rings would leave no memory for the last.
unsigned entries_within_memlock(std::size_t rings) noexcept {
  rlimit locked{.rlim_cur = RLIM_INFINITY, .rlim_max = RLIM_INFINITY};
  ::getrlimit(RLIMIT_MEMLOCK, &locked);
  unsigned entries = max_entries;
  while (entries > min_entries &&
         rings * entries * bytes_per_entry > locked.rlim_cur / memlock_share) {
    entries /= 2;
  }
  return entries;
}

}  // namespace

std::vector<std::unique_ptr<call_ring>> make_urings(std::size_t count, std::string& description) {
  std::vector<std::unique_ptr<call_ring>> made;
  unsigned entries = entries_within_memlock(count);
  std::exception_ptr failure;
  // When a ring closes, the kernel interrupts each thread that ever used it, and that thread's
  // epoll_wait() or timed recv() fails with EINTR. The rings are made on a temporary thread to
  // spare the caller's thread that.
  std::thread([&] {
    try {
      while (made.size() < count) made.push_back(std::make_unique<uring>(entries));
    } catch (...) {
      failure = std::current_exception();
    }
  }).join();
  if (failure) std::rethrow_exception(failure);
  description = "rings of " + std::to_string(entries) + " entries";
  if (entries < max_entries) description += " (locked memory is short: see ulimit -l)";
  return made;
}

}  // namespace forkline::detail
