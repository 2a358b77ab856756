#include "io/backend/file_calls.hpp"

#include "io/backend/transfer.hpp"
#include "runtime/base/backoff.hpp"
#include "runtime/base/thread.hpp"

#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <sys/vfs.h>

#include <atomic>
#include <string_view>

namespace forkline::detail {
namespace {

/// The last close frees the pages of a file that has been removed. It also starts to write out one
/// that was emptied and written again. Either takes a millisecond or two at this size.
constexpr std::uint64_t slow_to_close_bytes = 8 << 20;
/// The unit of a file's count of blocks. A direct read is always a multiple of it.
constexpr std::size_t sector_bytes = 512;

/// Devices on which opening a file asks no server or daemon. Each has a slot, which another may
/// take.
constinit std::array<std::atomic<dev_t>, 31> local_devices{};
/// The files that other threads are closing, and the process that those threads belong to.
constinit std::atomic<unsigned> closing_files{0};
constinit std::atomic<pid_t> closing_process{0};

std::atomic<dev_t>& slot_of(dev_t device) noexcept {
  return local_devices[device % local_devices.size()];
}

bool is_on_local_disk(int fd) noexcept {
  struct statfs system{};
  if (::fstatfs(fd, &system) < 0) return false;
  const auto type = static_cast<std::uint32_t>(system.f_type);
  return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
         type == F2FS_SUPER_MAGIC || type == TMPFS_MAGIC;
}

bool can_poll(int fd) noexcept {
  const unique_fd probe(::epoll_create1(EPOLL_CLOEXEC));
  epoll_event event{};
  return ::epoll_ctl(probe.get(), EPOLL_CTL_ADD, fd, &event) == 0 || errno != EPERM;
}

/// Every field is 0 if the call fails.
struct statx cached_status(int fd) noexcept {
  struct statx status{};
  ::statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC,
          STATX_TYPE | STATX_NLINK | STATX_SIZE | STATX_BLOCKS, &status);
  return status;
}

/// On Linux 5.9 and 5.10, a read with RWF_NOWAIT can return 0 before the end of the file.
bool can_read_without_waiting() noexcept {
  utsname kernel{};
  ::uname(&kernel);
  const std::string_view release = kernel.release;
  return !release.starts_with("5.9.") && !release.starts_with("5.10.");
}

unique_fd open_from_cache(const char* path, int flags) noexcept {
  constexpr std::uint64_t resolve_cached = 0x20;  // RESOLVE_CACHED, of Linux 5.12.
  const open_how how{
      .flags = static_cast<unsigned>(flags | O_CLOEXEC), .mode = 0, .resolve = resolve_cached};
  return unique_fd(static_cast<int>(::syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how)));
}

bool is_local_regular_file(const unique_fd& file) noexcept {
  if (!file) return false;
  const struct statx status = cached_status(file.get());
  const dev_t device = makedev(status.stx_dev_major, status.stx_dev_minor);
  return S_ISREG(status.stx_mode) && slot_of(device).load(std::memory_order_relaxed) == device;
}

}  // namespace

std::int64_t read_cached(int fd, const io_request& request) noexcept {
  static const bool is_possible = can_read_without_waiting();
  if (request.size == 0) return 0;
  if (!is_possible || request.size > largest_call_on_worker) return outcome_may_block;
  // A direct read waits for the device in spite of RWF_NOWAIT.
  const bool may_be_direct = request.flags == 0 && request.size % sector_bytes == 0;
  if (may_be_direct && (::fcntl(fd, F_GETFL) & O_DIRECT) != 0) return outcome_uncached;
  const std::int64_t got = transfer_bytes(fd, request, RWF_NOWAIT);
  if (got >= 0) return got;
  if (got == -EAGAIN) return outcome_uncached;
  // tmpfs does not know the flag, and needs none. Only files in memory have seals.
  if (got == -EOPNOTSUPP && ::fcntl(fd, F_GET_SEALS) >= 0) return transfer_bytes(fd, request);
  return outcome_may_block;
}

int open_path(const char* path, int flags, mode_t mode) noexcept {
  int fd = -1;
  while ((fd = ::open(path, flags | O_CLOEXEC, mode)) < 0) {
    if (errno == EWOULDBLOCK && (flags & O_NONBLOCK) != 0) {
      // Another process has a lease on the file. The kernel ends that within a bounded time.
      flags &= ~O_NONBLOCK;
    } else if (errno != EINTR) {
      return -errno;
    }
  }
  const struct statx status = cached_status(fd);
  const dev_t device = makedev(status.stx_dev_major, status.stx_dev_minor);
  const bool is_local = S_ISREG(status.stx_mode) && is_on_local_disk(fd);
  if (is_local) slot_of(device).store(device, std::memory_order_relaxed);
  // EAGAIN is of use only if epoll can tell when to try again.
  if (is_local || !can_poll(fd)) ::fcntl(fd, F_SETFL, flags & ~O_NONBLOCK);
  return fd;
}

unique_fd open_cached(const char* path) noexcept {
  // O_PATH only looks the name up. Really opening it would call the device's driver, or the server.
  if (!is_local_regular_file(open_from_cache(path, O_PATH))) return unique_fd();
  // The name may have changed its meaning since, and another process may have a lease.
  unique_fd file = open_from_cache(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
  if (!is_local_regular_file(file) || ::fcntl(file.get(), F_SETFL, 0) < 0) return unique_fd();
  return file;
}

std::uint64_t cached_size(int fd) noexcept { return cached_status(fd).stx_size; }

void close_without_waiting(int fd, bool was_emptied) noexcept {
  const struct statx status = cached_status(fd);
  if (status.stx_blocks * sector_bytes < slow_to_close_bytes ||
      (status.stx_nlink != 0 && !was_emptied)) {
    ::close(fd);
    return;
  }
  const auto close = [fd] {
    ::close(fd);
    closing_files.fetch_sub(1, std::memory_order_relaxed);
  };
  closing_process.store(::getpid(), std::memory_order_relaxed);
  closing_files.fetch_add(1, std::memory_order_relaxed);
  // The blocking pool may be full, and the caller may be about to need the space that this frees.
  try {
    thread closer;
    closer.start("closer", 0, close);
    closer.detach();
  } catch (...) {
    close();
  }
}

void finish_closing_files() noexcept {
  backoff delay;
  while (closing_files.load(std::memory_order_relaxed) != 0 &&
         closing_process.load(std::memory_order_relaxed) == ::getpid()) {
    delay.wait();
  }
}

}  // namespace forkline::detail
