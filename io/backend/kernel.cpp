// The io_system that makes real system calls. The longer ones are in transfer.hpp, file_calls.cpp
// and shared_calls.cpp.
#include "io/backend/kernel.hpp"

#include "io/backend/file_calls.hpp"
#include "io/backend/shared_calls.hpp"
#include "io/backend/transfer.hpp"
#include "io/backend/unique_fd.hpp"
#include "runtime/scheduler/driver.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <net/if.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/sendfile.h>
#include <sys/stat.h>

#include <cstring>

namespace forkline::detail {
namespace {

constexpr int socket_flags = SOCK_NONBLOCK | SOCK_CLOEXEC;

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
    const int fd = open_path(path, flags, mode);
    if (fd < 0) return errno_code(-fd);
    return io_handle::own(*this, fd, kind_of_unknown(fd));
  }

  io_handle open_cached_file(const char* path) noexcept override {
    unique_fd opened = open_cached(path);
    if (!opened) return {};
    result<io_handle> handle = io_handle::own(*this, opened.release(), descriptor_kind::file);
    return handle ? *std::move(handle) : io_handle();
  }

  result<io_handle> duplicate(int fd) noexcept override {
    const int copy = duplicate_above_standard(fd);
    if (copy < 0) return errno_code(errno);
    return io_handle::own(*this, copy, kind_of_unknown(copy));
  }

  result<io_handle> borrow(int fd) noexcept override {
    if (::fcntl(fd, F_GETFD) < 0) return errno_code(errno);
    return io_handle::adopt(*this, fd, descriptor_kind::borrowed);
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
    if (kind == descriptor_kind::blocking && is_transfer(request)) {
      return try_shared_transfer(fd, request);
    }
    if (kind != descriptor_kind::file) return perform_request(fd, kind, request);
    if (request.action == io_action::read) return read_cached(fd, request);
    const bool needs_disk = is_transfer(request) || request.action == io_action::sync;
    return needs_disk ? outcome_may_block : 0;  // A file is always ready.
  }

  std::int64_t perform_blocking(int fd, descriptor_kind kind,
                                const io_request& request) noexcept override {
    if (kind == descriptor_kind::blocking) return shared_transfer(fd, request);
    return perform_request(fd, kind, request);
  }

  std::int64_t send_file(int fd, int file, off_t offset, std::size_t size) noexcept override {
    // A socket that was given to a child is blocking, and sendfile() has no MSG_DONTWAIT.
    if ((::fcntl(fd, F_GETFL) & O_NONBLOCK) == 0) return -EINVAL;
    const sigpipe_guard guard;
    return outcome_of(::sendfile(fd, file, &offset, size));
  }

  void close(int fd) noexcept override { ::close(fd); }

  void close_file(int fd, bool was_emptied) noexcept override {
    this_worker().owner != nullptr ? close_without_waiting(fd, was_emptied) : close(fd);
  }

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
    auto* const into = reinterpret_cast<sockaddr*>(&name);
    if (!of_peer || ::getpeername(fd, into, &size) < 0) {
      if (::getsockname(fd, into, &size) < 0) return errno_code(errno);
      // getpeername() forgets the peer after a reset. This option does not, but it wants the exact
      // size, which is that of the socket's own name.
      if (of_peer && ::getsockopt(fd, SOL_SOCKET, SO_PEERNAME, into, &size) < 0) {
        return errno_code(errno);
      }
    }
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

  result<std::uint64_t> cached_file_size(int fd) noexcept override { return cached_size(fd); }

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

  process_system& processes() noexcept override { return kernel_processes(); }
  path_system& paths() noexcept override { return kernel_paths(); }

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

io_system& kernel_system() noexcept { return the_kernel; }

io_system& current_io_system() noexcept {
  io_system* const own =
      this_worker().owner != nullptr ? worker::here().runtime().io->system() : nullptr;
  return own != nullptr ? *own : the_kernel;
}

}  // namespace forkline::detail
