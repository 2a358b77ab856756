// The io_system that makes real system calls. The longer ones are in transfer.hpp and spawn.cpp.
#include "io/backend/kernel.hpp"

#include "io/backend/spawn.hpp"
#include "io/backend/transfer.hpp"
#include "io/backend/unique_fd.hpp"
#include "runtime/base/signal_table.hpp"
#include "runtime/base/thread.hpp"
#include "runtime/scheduler/driver.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <net/if.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <cstring>

namespace forkline::detail {
namespace {

constexpr int socket_flags = SOCK_NONBLOCK | SOCK_CLOEXEC;

result<> status_of(int returned) noexcept { return errno_code(returned < 0 ? errno : 0); }

const sockaddr* as_sockaddr(const_buffer name) noexcept {
  return reinterpret_cast<const sockaddr*>(name.data());
}

descriptor_kind kind_of_socket(int family, int type) noexcept {
  return family != AF_UNIX && type == SOCK_STREAM ? descriptor_kind::tcp : descriptor_kind::socket;
}

/// Decides how to use a descriptor that others may share, without changing its flags.
descriptor_kind kind_of_unknown(int fd) noexcept {
  struct stat status{};
  if (::fstat(fd, &status) < 0) return descriptor_kind::blocking;
  const mode_t mode = status.st_mode;
  if (S_ISREG(mode) || S_ISDIR(mode) || S_ISBLK(mode)) return descriptor_kind::file;
  return S_ISSOCK(mode) ? descriptor_kind::socket : descriptor_kind::blocking;
}

class kernel final : public io_system {
  result<io_handle> open_socket(int family, int type) noexcept override {
    const int fd = ::socket(family, type | socket_flags, 0);
    if (fd < 0) return errno_code(errno);
    const descriptor_kind kind = kind_of_socket(family, type);
    // A listener's connections inherit the option, which saves a call for each.
    const int on = 1;
    if (kind == descriptor_kind::tcp) ::setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return io_handle::own(*this, fd, kind);
  }

  result<handle_pair> open_socket_pair() noexcept override {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_STREAM | socket_flags, 0, ends.data()) < 0) {
      return errno_code(errno);
    }
    return own_both(ends, descriptor_kind::socket);
  }

  result<handle_pair> open_pipe() noexcept override {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) < 0) return errno_code(errno);
    return own_both(ends, descriptor_kind::nonblocking);
  }

  result<io_handle> open_file(const char* path, int flags, mode_t mode) noexcept override {
    int fd = -1;
    while ((fd = ::open(path, flags | O_CLOEXEC, mode)) < 0) {
      if (errno == EWOULDBLOCK && (flags & O_NONBLOCK) != 0) {
        // Another process has a lease on the file. The kernel ends that within a bounded time.
        flags &= ~O_NONBLOCK;
      } else if (errno != EINTR) {
        return errno_code(errno);
      }
    }
    const descriptor_kind kind = kind_of_unknown(fd);
    // Some file systems take O_NONBLOCK to mean that io_uring must not wait for the disk.
    if (kind == descriptor_kind::file) ::fcntl(fd, F_SETFL, flags & ~O_NONBLOCK);
    return io_handle::own(*this, fd, kind);
  }

  result<io_handle> duplicate(int fd) noexcept override {
    const int copy = duplicate_above_standard(fd);
    if (copy < 0) return errno_code(errno);
    return io_handle::own(*this, copy, kind_of_unknown(copy));
  }

  result<io_handle> adopt(int fd) noexcept override { return adopt_as(fd, kind_of_unknown(fd)); }

  result<io_handle> adopt_socket(int fd, int family, int type, socket_role role) noexcept override {
    const auto property = [&](int option) {
      int value = 0;
      return get_option(fd, SOL_SOCKET, option, {&value, sizeof value}) ? value : -1;
    };
    const int actual = property(SO_DOMAIN);
    if (actual < 0) return errno_code(errno);
    if ((actual == AF_INET6 ? AF_INET : actual) != family) return errno_code(EAFNOSUPPORT);
    if (property(SO_TYPE) != type) return errno_code(EPROTOTYPE);
    const bool is_listening = property(SO_ACCEPTCONN) == 1;
    if (is_listening != (role == socket_role::listener)) return errno_code(EINVAL);
    return adopt_as(fd, kind_of_socket(family, type));
  }

  std::int64_t perform(int fd, descriptor_kind kind, const io_request& request) noexcept override {
    return perform_request(fd, kind, request);
  }

  std::int64_t send_file(int fd, int file, off_t offset, std::size_t size) noexcept override {
    const sigpipe_guard guard;
    return outcome_of(::sendfile(fd, file, &offset, size));
  }

  void close(int fd) noexcept override { ::close(fd); }

  result<> bind(int fd, const_buffer name) noexcept override {
    return status_of(::bind(fd, as_sockaddr(name), name.size()));
  }

  result<> listen(int fd, int backlog) noexcept override {
    return status_of(::listen(fd, backlog));
  }

  result<> connect(int fd, const_buffer name) noexcept override {
    return status_of(::connect(fd, as_sockaddr(name), name.size()));
  }

  result<> shutdown_write(int fd) noexcept override { return status_of(::shutdown(fd, SHUT_WR)); }

  result<> set_option(int fd, int level, int option, const_buffer value) noexcept override {
    return status_of(::setsockopt(fd, level, option, value.data(), value.size()));
  }

  result<> get_option(int fd, int level, int option, mutable_buffer value) noexcept override {
    socklen_t size = value.size();
    return status_of(::getsockopt(fd, level, option, value.data(), &size));
  }

  result<sockaddr_storage> socket_name(int fd, bool of_peer) noexcept override {
    sockaddr_storage name{};
    socklen_t size = sizeof name;
    const auto query = of_peer ? ::getpeername : ::getsockname;
    if (query(fd, reinterpret_cast<sockaddr*>(&name), &size) < 0) return errno_code(errno);
    return name;
  }

  bool has_backlog(int fd) noexcept override {
    pollfd query{.fd = fd, .events = POLLIN, .revents = 0};
    return ::poll(&query, 1, 0) == 1 && query.revents == POLLIN;
  }

  result<std::uint64_t> file_size(int fd) noexcept override {
    struct stat status{};
    if (::fstat(fd, &status) < 0) return errno_code(errno);
    return static_cast<std::uint64_t>(status.st_size);
  }

  result<> resize_file(int fd, off_t size) noexcept override {
    while (::ftruncate(fd, size) < 0) {
      if (errno != EINTR) return errno_code(errno);
    }
    return {};
  }

  int resolve(const char* host, std::vector<sockaddr_storage>& found) override {
    // AI_ADDRCONFIG is left out, because it takes no account of loopback addresses.
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* first = nullptr;
    errno = 0;
    if (const int error = ::getaddrinfo(host, nullptr, &hints, &first)) return error;
    const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, ::freeaddrinfo);
    for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
      std::memcpy(&found.emplace_back(), entry->ai_addr, entry->ai_addrlen);
    }
    return 0;
  }

  unsigned interface_index(const char* name) noexcept override { return ::if_nametoindex(name); }

  void remove_stale_socket(const char* path, const_buffer name) noexcept override {
    struct stat status{};
    if (::lstat(path, &status) < 0 || !S_ISSOCK(status.st_mode)) return;
    const unique_fd probe(::socket(AF_UNIX, SOCK_STREAM | socket_flags, 0));
    if (connect(probe.get(), name).error() == std::errc::connection_refused) ::unlink(path);
  }

  result<pid_t> spawn(const std::vector<std::string>& arguments, const process_options& options,
                      std::array<io_handle, 3>& pipes) override {
    return spawn_program(*this, arguments, options, pipes);
  }

  result<io_handle> watch_child(pid_t id) noexcept override {
    const auto fd = static_cast<int>(::syscall(SYS_pidfd_open, id, 0));
    if (fd < 0) return errno_code(errno == ESRCH ? ECHILD : errno);
    return io_handle::own(*this, fd, descriptor_kind::blocking);
  }

  result<exit_status> reap_child(pid_t id) noexcept override {
    int status = 0;
    while (::waitpid(id, &status, 0) < 0) {
      if (errno != EINTR) return errno_code(errno);
    }
    if (WIFSIGNALED(status)) return exit_status{.signal = WTERMSIG(status)};
    return exit_status{.code = WEXITSTATUS(status)};
  }

  void abandon_child(pid_t id) noexcept override {
    if (::waitpid(id, nullptr, WNOHANG) != 0) return;
    // Even a killed process may take long to exit, and there may be no runtime to wait in.
    const auto reap = [this, id] { static_cast<void>(reap_child(id)); };
    try {
      thread reaper;
      reaper.start("reaper", 0, reap);
      reaper.detach();
    } catch (...) {
      reap();
    }
  }

  result<> signal_child(pid_t id, bool whole_group, int number) noexcept override {
    // The program may have reaped the child behind our back, as ignoring SIGCHLD does.
    siginfo_t unused{};
    if (::waitid(P_PID, id, &unused, WEXITED | WNOHANG | WNOWAIT) != 0) return errno_code(ESRCH);
    return status_of(::kill(whole_group ? -id : id, number));
  }

  std::shared_ptr<void> catch_signals(std::uint64_t mask,
                                      std::function<void(int)> on_signal) override {
    return std::make_shared<signal_subscription>(mask, std::move(on_signal));
  }

  result<handle_pair> own_both(std::array<int, 2> ends, descriptor_kind kind) noexcept {
    auto first = io_handle::own(*this, ends[0], kind);
    auto second = io_handle::own(*this, ends[1], kind);
    if (!first || !second) return errno_code(ENOMEM);
    return handle_pair{*std::move(first), *std::move(second)};
  }

  result<io_handle> adopt_as(int fd, descriptor_kind kind) noexcept {
    if (::fcntl(fd, F_SETFD, FD_CLOEXEC) < 0 || (is_socket(kind) && !make_nonblocking(fd))) {
      return errno_code(errno);
    }
    return io_handle::adopt(*this, fd, kind);
  }
};

/// It has no state and a trivial destructor, so descriptors may use it while the process exits.
constinit kernel the_kernel;

}  // namespace

io_system& current_io_system() noexcept {
  io_system* const own =
      this_worker().owner != nullptr ? worker::here().runtime().io->system() : nullptr;
  return own != nullptr ? *own : the_kernel;
}

}  // namespace forkline::detail
