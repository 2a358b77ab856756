// The drivers under a kernel that interrupts, refuses and cuts short whatever it may.
//
// This program defines the functions below itself, so the library's calls come here first.
#include <forkline/io/file.hpp>
#include <forkline/io/udp.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <dlfcn.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <random>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

std::atomic<bool> is_hostile = false;
std::atomic<unsigned> faults = 0;
std::atomic<int> accept_error = 0;
std::atomic<int> registration_error = 0;
std::atomic<unsigned> largest_ring = 0;  // 0 means no limit.
std::atomic<unsigned> datagram_calls = 0;
std::atomic<unsigned> cache_reads = 0;  // Reads of a file that a worker made itself.
std::atomic<int> ring_error = 0;
std::atomic<unsigned> ring_calls = 0;  // How many requests the rings were given.

bool strikes(unsigned one_in) {
  thread_local std::minstd_rand dice(1);
  if (!is_hostile || dice() % one_in != 0) return false;
  ++faults;
  return true;
}

int fail_with(int error) {
  errno = error;
  return -1;
}

template <class Function>
Function* real(Function* /*ours*/, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

/// Makes the kernel announce waiting data again, as it would after a real EAGAIN.
void raise_edge(int fd) {
  const int one = 1;
  setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &one, sizeof one);
}

}  // namespace

extern "C" {

ssize_t recv(int fd, void* into, std::size_t size, int flags) {
  static const auto next = real(recv, "recv");
  if (strikes(4)) return fail_with(EINTR);
  // EAGAIN is faked only when data is waiting, because raise_edge() does not announce the end of
  // the stream.
  if (!strikes(4) || next(fd, into, size, flags | MSG_PEEK) <= 0) {
    return next(fd, into, size, flags);
  }
  raise_edge(fd);
  return fail_with(EAGAIN);
}

ssize_t send(int fd, const void* bytes, std::size_t size, int flags) {
  static const auto next = real(send, "send");
  if (strikes(4)) return fail_with(EINTR);
  return next(fd, bytes, strikes(2) ? 1 + (size % 997 / 2) : size, flags);
}

ssize_t recvfrom(int fd, void* into, std::size_t size, int flags, sockaddr* sender,
                 socklen_t* sender_size) {
  static const auto next = real(recvfrom, "recvfrom");
  ++datagram_calls;
  return next(fd, into, size, flags, sender, sender_size);
}

ssize_t preadv2(int fd, const iovec* parts, int count, off_t offset, int flags) {
  static const auto next = real(preadv2, "preadv2");
  if ((flags & RWF_NOWAIT) != 0) ++cache_reads;
  return next(fd, parts, count, offset, flags);
}

int accept4(int fd, sockaddr* peer, socklen_t* size, int flags) {
  static const auto next = real(accept4, "accept4");
  if (const int error = accept_error.exchange(0)) return fail_with(error);
  return next(fd, peer, size, flags);
}

int epoll_ctl(int epoll, int change, int fd, epoll_event* event) noexcept {
  static const auto next = real(epoll_ctl, "epoll_ctl");
  if (const int error = registration_error.exchange(0)) return fail_with(error);
  return next(epoll, change, fd, event);
}

int epoll_wait(int epoll, epoll_event* events, int room, int timeout) {
  static const auto next = real(epoll_wait, "epoll_wait");
  if (strikes(4)) return fail_with(EINTR);
  return next(epoll, events, strikes(2) ? 1 : room, timeout);
}

int io_uring_queue_init_params(unsigned entries, void* ring, io_uring_params* parameters) {
  static const auto next = real(io_uring_queue_init_params, "io_uring_queue_init_params");
  if (largest_ring != 0 && entries > largest_ring) return -ENOMEM;
  return next(entries, ring, parameters);
}

int io_uring_enter(unsigned ring, unsigned submit, unsigned wait_for, unsigned flags, void* mask) {
  static const auto next = real(io_uring_enter, "io_uring_enter");
  ring_calls += submit;
  if (ring_error != 0) return -ring_error;
  if (strikes(8)) return -EINTR;
  if (strikes(16)) return strikes(2) ? -EAGAIN : -EBUSY;
  return next(ring, submit > 1 && strikes(2) ? submit / 2 : submit, wait_for, flags, mask);
}
}

namespace {

task<> check_echo(connection& link, std::string bytes) {
  std::array<char, 1> byte{};
  const auto early = co_await timeout(1ms, link.near.read(byte));
  CHECK(early.error() == errc::timed_out);
  const auto ends =
      co_await when_all(echo(link.far), read_to_end(link.near), send_and_finish(link.near, bytes));
  CHECK((std::get<1>(ends) == bytes));
}

/// More connections than the smallest ring has completions.
void check_crowd(runtime& pool) {
  std::vector<connection> links(80);
  std::vector<task<>> all;
  all.reserve(links.size());
  for (connection& link : links) all.push_back(check_echo(link, pattern(10'000)));
  faults = 0;
  is_hostile = true;
  pool.block_on(when_all(std::move(all)));
  is_hostile = false;
  CHECK(faults > 0);
}

/// Has many connections become readable for one poll, several times over. Each is then answered.
task<> answer_crowd() {
  std::vector<connection> links(20);
  std::vector<future<>> servers;
  servers.reserve(links.size());
  for (connection& link : links) servers.push_back(spawn(echo(link.far)));
  for (int round = 0; round < 10; ++round) {
    co_await settle();
    const std::string text = std::to_string(round);
    for (connection& link : links) co_await send_text(link.near, text);
    for (connection& link : links) {
      const std::string got = co_await read_some(link.near);
      CHECK(got == text);
    }
  }
  for (connection& link : links) link.near.close();
  for (future<>& each : servers) co_await each;
}

// NOLINTNEXTLINE(concurrency-mt-unsafe): before main().
const char* const chosen = std::getenv("FORKLINE_BACKEND");
const bool uses_epoll = (chosen != nullptr && chosen == "epoll"sv) || !machine_has_io_uring();

}  // namespace

TEST_CASE("EINTR, EAGAIN, short writes and a tiny, full ring lose nothing") {
  largest_ring = 8;
  for (const std::size_t workers : worker_counts) {
    runtime pool({.workers = workers});
    if (!uses_epoll) CHECK(pool.backend_reason().find("rings of 8 entries") != std::string::npos);
    check_crowd(pool);
  }
  largest_ring = 0;
}

TEST_CASE("sockets that are ready together share the ring, and a lone one does not use it" *
          doctest::skip(uses_epoll)) {
  on_one_worker([]() -> task<> {
    ring_calls = 0;
    connection link;
    co_await check_echo(link, "hello");
    CHECK(ring_calls == 0);
    co_await answer_crowd();
    CHECK(ring_calls >= 100);
  });
}

TEST_CASE("if a seccomp filter forbids the ring later, sockets and files still work" *
          doctest::skip(uses_epoll)) {
  on_one_worker([]() -> task<> {
    ring_error = EPERM;
    ring_calls = 0;
    co_await answer_crowd();
    const scratch_directory directory;
    auto opened = co_await file::open(directory / "data", file_mode::update);
    const auto written = co_await opened.value().write_all_at(0, "hello");
    CHECK(written.has_value());
    const auto synced = co_await opened->sync();
    CHECK(synced.has_value());
    CHECK(posix_fadvise(opened->native_handle(), 0, 0, POSIX_FADV_DONTNEED) == 0);
    std::string contents(5, '.');
    (co_await opened->read_at(0, contents)).value();
    CHECK(contents == "hello");
    CHECK(ring_calls != 0);
    ring_error = 0;
  });
}

TEST_CASE("a worker reads a file itself, unless it has O_DIRECT and so would wait for the disk") {
  on_one_worker([]() -> task<> {
    const scratch_directory directory;
    const std::string contents = pattern(4096);
    (co_await write_file(directory / "data", contents)).value();
    file source = (co_await file::open(directory / "data")).value();
    const std::unique_ptr<char, void (*)(void*)> block(
        static_cast<char*>(std::aligned_alloc(4096, 4096)), std::free);
    const mutable_buffer room(block.get(), 4096);
    cache_reads = 0;
    (co_await source.read_at(0, room)).value();
    CHECK(cache_reads == 1);

    if (fcntl(source.native_handle(), F_SETFL, O_DIRECT) != 0) {
      MESSAGE("this file system has no O_DIRECT");
      co_return;
    }
    file adopted = file::adopt(dup(source.native_handle())).value();
    for (file* const direct : {&source, &adopted}) {
      std::fill_n(block.get(), 4096, '.');
      const std::size_t count = (co_await direct->read_at(0, room)).value();
      CHECK((std::string_view(block.get(), count) == contents));
    }
    CHECK(cache_reads == 1);
  });
}

TEST_CASE("one datagram does not wake every receiver") {
  on_one_worker([]() -> task<> {
    udp_socket socket = udp_socket::bind("127.0.0.1:0").value();
    std::array<char, 1> byte{};
    std::vector<future<result<datagram>>> receivers(100);
    for (auto& each : receivers) each = spawn(socket.recv(byte));
    co_await settle();
    datagram_calls = 0;
    (co_await socket.send_to("x", socket.local_address().value())).value();
    while (byte[0] != 'x') co_await settle();
    co_await settle();
    CHECK(datagram_calls >= 1);
    CHECK(datagram_calls <= 2);
    socket.close();
    int received = 0;
    for (auto& each : receivers) received += (co_await each).has_value() ? 1 : 0;
    CHECK(received == 1);
  });
}

TEST_CASE("accept passes over a connection that died in the backlog") {
  on_one_worker([]() -> task<> {
    tcp_listener listener = listen_on_loopback();
    for (const int error : {ECONNABORTED, EPROTO, EINTR}) {
      close(connect_directly(listener));
      accept_error = error;
      const auto accepted = co_await listener.accept();
      CHECK(accepted.has_value());
      CHECK(accept_error == 0);
    }
  });
}

TEST_CASE("an accept that is backing off can be timed out and closed") {
  on_one_worker([]() -> task<> {
    tcp_listener listener = listen_on_loopback();
    accept_error = ENFILE;
    const auto refused = co_await listener.accept();
    CHECK(refused.error() == std::errc::too_many_files_open_in_system);
    const auto stopped = co_await timeout(1ms, listener.accept());
    CHECK(stopped.error() == errc::timed_out);
    auto acceptor = spawn(listener.accept());
    co_await settle();
    listener.close();
    const auto closed = co_await acceptor;
    CHECK(closed.error() == errc::closed);
  });
}

TEST_CASE("a failure to register with epoll is the read's error, and the stream stays usable") {
  on_one_worker([]() -> task<> {
    connection link;
    registration_error = ENOMEM;
    const std::string got = co_await read_some(link.near);
    CHECK(got == error_text(std::make_error_code(std::errc::not_enough_memory)));
    co_await check_echo(link, "hello");
  });
}
