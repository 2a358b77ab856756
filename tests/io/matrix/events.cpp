// Each event returns only once its effect has reached the descriptor under test.
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/un.h>
#include <termios.h>
#include <unistd.h>

#include "tests/io/matrix/observer.hpp"
#include "tests/io/matrix/specimen.hpp"

namespace forkline::testing::matrix {
namespace {

bool is_terminal(const specimen& it) {
  return it.what.is == family::terminal || it.what.is == family::terminal_master;
}

bool is_listening(const specimen& it) { return it.what.is >= family::tcp_listener; }

bool reports(int fd, short wanted) {
  pollfd query{.fd = fd, .events = wanted, .revents = 0};
  int ready = -1;
  while (ready < 0) ready = poll(&query, 1, static_cast<int>(patience().count()));
  return ready == 1;
}

/// A waiting operation may take the effect before this thread sees it. But then it does not matter
/// when the effect comes.
void await_effect(const specimen& it, short wanted) {
  if (!it.is_in_use && !reports(it.near, wanted)) throw std::runtime_error("the event was lost");
}

void set_option(int fd, int level, int name, int value) {
  must(setsockopt(fd, level, name, &value, sizeof value));
}

int option_of(int fd, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  must(getsockopt(fd, SOL_SOCKET, name, &value, &size));
  return value;
}

void connect_client(specimen& it) {
  sockaddr_storage name{};
  auto* const generic = reinterpret_cast<sockaddr*>(&name);
  socklen_t size = sizeof name;
  must(getsockname(it.way == direction::input ? it.near : it.far, generic, &size));
  it.clients.emplace_back(socket(name.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  must(connect(it.clients.back(), generic, size));
}

void close_with_reset(raw_fd& fd) {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  must(setsockopt(fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once));
  fd = {};
}

std::string read_up_to(int fd, std::size_t size) {
  std::string bytes(size, '\0');
  std::size_t filled = 0;
  while (filled < size && reports(fd, POLLIN)) {
    const long count = read(fd, &bytes[filled], size - filled);
    if (count <= 0) break;
    filled += static_cast<std::size_t>(count);
  }
  bytes.resize(filled);
  return bytes;
}

void write_until_full(specimen& it) {
  const std::string block(4096, '.');
  const auto flags = must(fcntl(it.near, F_GETFL));
  must(fcntl(it.near, F_SETFL, flags | O_NONBLOCK));
  // MSG_EOR keeps TCP from adding later bytes to the last segment.
  const auto put = [&] {
    return it.what.is == family::tcp ? send(it.near, block.data(), block.size(), MSG_EOR)
                                     : write(it.near, block.data(), block.size());
  };
  for (long count = put(); count > 0; count = put()) it.filler += static_cast<std::size_t>(count);
  must(fcntl(it.near, F_SETFL, flags));
}

void do_feed(specimen& it) {
  if (it.what.is == family::unopened_fifo) {
    it.far = raw_fd(open(it.path.c_str(), O_WRONLY | O_CLOEXEC));
  }
  if (is_listening(it)) {
    connect_client(it);
  } else {
    must(write(it.far, message.data(), message.size()));
  }
  await_effect(it, POLLIN);
}

void do_fill(specimen& it) {
  if (is_listening(it)) {
    connect_client(it);
    reports(it.far, POLLIN);
  } else if (is_terminal(it)) {
    // This is what Ctrl-S does. A terminal that is merely full makes room in the background.
    must(tcflow(it.near, TCOOFF));  // NOLINT(concurrency-mt-unsafe): it is an ioctl on Linux.
  } else if (it.what.is == family::eventfd) {
    must(eventfd_write(it.near, UINT64_MAX - 1));
    it.filler = sizeof(eventfd_t);
  } else if (it.what.is == family::tcp) {
    // A larger buffer is filled, so that late acknowledgements make no room in the usual one.
    const int usual = option_of(it.near, SO_SNDBUF) / 2;
    set_option(it.near, SOL_SOCKET, SO_SNDBUF, usual * 6);
    write_until_full(it);
    set_option(it.near, SOL_SOCKET, SO_SNDBUF, usual);
  } else {
    write_until_full(it);
  }
}

void do_drain(specimen& it) {
  if (is_listening(it)) it.clients.emplace_back(accept4(it.far, nullptr, nullptr, SOCK_CLOEXEC));
  if (is_terminal(it)) must(tcflow(it.near, TCOON));  // NOLINT(concurrency-mt-unsafe)
  read_up_to(it.far, std::exchange(it.filler, 0));
}

/// A terminal holds about 20 KB, and may have to be written a byte at a time.
void do_enlarge_payload(specimen& it) {
  static const std::string large = pattern(300'000);
  it.payload = std::string_view(large).substr(0, is_terminal(it) ? 40'000 : large.size());
}

void do_hang_up(specimen& it) {
  it.far = {};
  if (it.what.is == family::tcp_server) it.peer = it.closed_port.emplace().local_address();
  if (it.what.is == family::tcp) await_effect(it, POLLRDHUP);
}

void do_reset(specimen& it) {
  if (is_listening(it)) {
    do_feed(it);
    return close_with_reset(it.clients.back());
  }
  // A Unix socket is reset if its peer closes with bytes unread. If it is full, there are some.
  if (it.what.is == family::unix_stream) send(it.near, ".", 1, MSG_DONTWAIT);
  close_with_reset(it.far);
  await_effect(it, 0);
}

/// While the peer is connected to itself, it holds its port and refuses everybody else.
void do_refuse(specimen& it) {
  must(connect(it.far, it.peer.data(), it.peer.size()));
  must(send(it.near, ".", 1, 0));
  await_effect(it, 0);
}

void do_queue_error(specimen& it) {
  sockaddr_storage name{};
  auto* const generic = reinterpret_cast<sockaddr*>(&name);
  socklen_t size = sizeof name;
  must(getsockname(it.near, generic, &size));
  set_option(it.near, IPPROTO_IP, IP_RECVERR, 1);
  do_refuse(it);
  if (!comes_true([&] { return option_of(it.near, SO_ERROR) == ECONNREFUSED; })) {
    throw std::runtime_error("the datagram was not refused");
  }
  must(connect(it.far, generic, size));
}

void do_rival_is_first(specimen& it) {
  while_worker_is_busy(it.pool, [&] {
    if (it.way == direction::output) {
      do_drain(it);
      return do_fill(it);
    }
    do_feed(it);
    if (!reports(it.near, POLLIN)) throw std::runtime_error("the rival found nothing to take");
    if (is_listening(it)) {
      it.clients.emplace_back(accept4(it.near, nullptr, nullptr, SOCK_CLOEXEC));
    } else {
      read_up_to(it.near, message.size());
    }
  });
}

}  // namespace

std::string collect(specimen& from, std::size_t size) {
  read_up_to(from.far, std::exchange(from.filler, 0));
  return read_up_to(from.far, size);
}

namespace events {

const event feed{"feed", do_feed};
const event feed_and_hang_up{"feed_and_hang_up", [](specimen& it) {
                               do_feed(it);
                               do_hang_up(it);
                             }};
const event fill{"fill", do_fill};
const event drain{"drain", do_drain};
const event large_payload{"large_payload", do_enlarge_payload};
const event peer_reads{"peer_reads", [](specimen& /*it*/) {}};
const event peer_shuts_writing{"peer_shuts_writing", [](specimen& it) {
                                 must(shutdown(it.far, SHUT_WR));
                                 await_effect(it, POLLRDHUP);
                               }};
const event peer_shuts_reading{"peer_shuts_reading",
                               [](specimen& it) { must(shutdown(it.far, SHUT_RD)); }};
const event shut_writing{"shut_writing", [](specimen& it) { must(shutdown(it.near, SHUT_WR)); }};
const event hang_up{"hang_up", do_hang_up};
const event reset{"reset", do_reset};
const event refuse{"refuse", do_refuse};
const event queue_error{"queue_error", do_queue_error};
const event rival_is_first{"rival_is_first", do_rival_is_first};
const event close_object{"close_object", [](specimen& it) { it.object->close(); }};

}  // namespace events
}  // namespace forkline::testing::matrix
