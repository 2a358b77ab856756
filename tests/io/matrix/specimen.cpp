#include "tests/io/matrix/specimen.hpp"

#include <forkline/io/pipe.hpp>

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include <cstdio>
#include <fstream>
#include <sstream>

namespace forkline::testing::matrix {
namespace {

int duplicate(int fd) { return static_cast<int>(must(fcntl(fd, F_DUPFD_CLOEXEC, 3))); }

void make_blocking(int fd) { must(fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK)); }

/// Returns a blocking descriptor, without waiting for the other end of a FIFO.
raw_fd open_path(const std::string& path, int flags) {
  raw_fd opened(open(path.c_str(), flags | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600));
  make_blocking(opened);
  return opened;
}

template <class Object>
raw_fd released(Object object) {
  raw_fd fd(object.release().value());
  make_blocking(fd);
  return fd;
}

std::string content_of(std::string_view path) {
  if (path == "/dev/zero" || path == "/dev/full") return std::string(message.size(), '\0');
  if (!path.starts_with("/proc/")) return "";
  std::ostringstream text;
  text << std::ifstream(std::string(path)).rdbuf();
  return text.str();
}

/// This is small enough for a large payload to hold up its writer.
constexpr int socket_buffer_size = 32 * 1024;

}  // namespace

long must(long returned) {
  if (returned < 0) throw std::system_error(errno, std::system_category(), "the test's own call");
  return returned;
}

raw_fd::raw_fd(int fd) : fd_(static_cast<int>(must(fd))) {}

raw_fd::~raw_fd() {
  if (fd_ >= 0) close(fd_);
}

template <class Object>
void specimen::keep(result<Object> made) {
  object = std::make_shared<Object>(std::move(made).value());
}

template <class Object>
void specimen::keep_or_release(Object made) {
  if (source == origin::made) {
    near = raw_fd(duplicate(made.native_handle()));
    keep<Object>(std::move(made));
  } else {
    near = released(std::move(made));
  }
}

specimen::specimen(runtime& on, const kind& of, origin from, direction towards)
    : pool(on), what(of), source(from), way(towards) {
  switch (what.is) {
    case family::tcp:
      make_tcp();
      break;
    case family::unix_stream: {
      auto ends = unix_stream::pair().value();
      ends.first.set_send_buffer_size(socket_buffer_size).value();
      keep_or_release(std::move(ends.first));
      far = released(std::move(ends.second));
      break;
    }
    case family::udp:
      make_udp();
      break;
    case family::pipe:
      make_pipe_ends();
      break;
    case family::terminal:
    case family::terminal_master:
      make_terminal();
      break;
    case family::eventfd:
      near = raw_fd(eventfd(0, EFD_CLOEXEC));
      far = raw_fd(duplicate(near));
      break;
    case family::fifo:
    case family::unopened_fifo:
    case family::regular:
    case family::fixed_path:
      make_named();
      break;
    default:
      make_listener();
  }
  if (source == origin::opened) {
    const file_mode mode = way == direction::input ? file_mode::read : file_mode::overwrite;
    keep(pool.block_on(file::open(path, mode)));
  }
}

bool specimen::is_socket() const noexcept {
  return what.is <= family::udp || what.is >= family::tcp_listener;
}

void specimen::make_tcp() {
  tcp_listener listener = listen_on_loopback();
  listener.set_option(SOL_SOCKET, SO_RCVBUF, socket_buffer_size).value();
  peer = listener.local_address();
  tcp_stream made = pool.block_on(tcp_stream::connect(peer)).value();
  made.set_send_buffer_size(socket_buffer_size).value();
  keep_or_release(std::move(made));
  far = released(pool.block_on(listener.accept()).value());
}

void specimen::make_udp() {
  udp_socket made = udp_socket::bind("127.0.0.1:0").value();
  udp_socket other = udp_socket::bind("127.0.0.1:0").value();
  peer = other.local_address().value();
  made.connect(peer).value();
  other.connect(made.local_address().value()).value();
  keep_or_release(std::move(made));
  far = released(std::move(other));
}

void specimen::make_pipe_ends() {
  auto [reader, writer] = make_pipe().value();
  must(fcntl(reader.native_handle(), F_SETPIPE_SZ, 64 * 1024));  // It depends on the page size.
  if (way == direction::input) {
    keep_or_release(std::move(reader));
    far = released(std::move(writer));
  } else {
    keep_or_release(std::move(writer));
    far = released(std::move(reader));
  }
}

void specimen::make_terminal() {
  far = raw_fd(posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC));
  must(unlockpt(far));
  std::array<char, 64> name{};
  must(-ptsname_r(far, name.data(), name.size()));
  path = name.data();
  near = open_path(path, O_RDWR);
  termios settings{};
  must(tcgetattr(near, &settings));
  cfmakeraw(&settings);
  must(tcsetattr(near, TCSANOW, &settings));
  if (what.is == family::terminal_master) std::swap(near, far);
}

void specimen::make_named() {
  if (what.is == family::fixed_path) {
    path = what.path;
    content = content_of(path);
    near = open_path(path, way == direction::input ? O_RDONLY : O_WRONLY);
    return;
  }
  path = scratch.emplace() / "specimen";
  must(mknod(path.c_str(), 0600 | (what.is == family::regular ? S_IFREG : S_IFIFO), 0));
  if (what.is == family::unopened_fifo) {
    near = open_path(path, O_RDONLY);
    return;
  }
  near = open_path(path, O_RDONLY);
  far = open_path(path, O_WRONLY);
  if (what.is == family::fifo) must(fcntl(near, F_SETPIPE_SZ, 64 * 1024));
  if (way == direction::output) std::swap(near, far);
}

/// A backlog of 0 holds one connection.
void specimen::make_listener() {
  const auto place = [&](auto listener) {
    if (way == direction::input) return keep_or_release(std::move(listener));
    far = released(std::move(listener));
  };
  if (what.is == family::tcp_listener || what.is == family::tcp_server) {
    tcp_listener listener = tcp_listener::bind("127.0.0.1:0", {.backlog = 0}).value();
    peer = listener.local_address();
    place(std::move(listener));
  } else {
    path = scratch.emplace() / "specimen";
    place(unix_listener::bind(path, {.backlog = 0}).value());
  }
}

void specimen::hand_over() {
  if (source == origin::standard) return duplicate_as_standard();
  if (source == origin::adopted_as_file) return keep(file::adopt(duplicate(near)));
  if (source != origin::adopted) return;
  const int fd = duplicate(near);
  if (what.is == family::tcp) keep(tcp_stream::adopt(fd));
  if (what.is == family::unix_stream) keep(unix_stream::adopt(fd));
  if (what.is == family::udp) keep(udp_socket::adopt(fd));
  if (what.is == family::tcp_listener) keep(tcp_listener::adopt(fd));
  if (what.is == family::unix_listener) keep(unix_listener::adopt(fd));
}

void specimen::duplicate_as_standard() {
  const int number = way == direction::input ? STDIN_FILENO : STDOUT_FILENO;
  std::fflush(stdout);
  const raw_fd original(duplicate(number));
  const auto keep_and_restore = [&](auto made) {
    must(dup2(original, number));
    keep(std::move(made));
  };
  must(dup2(near, number));
  if (way == direction::input) {
    keep_and_restore(standard_input());
  } else {
    keep_and_restore(standard_output());
  }
}

}  // namespace forkline::testing::matrix
