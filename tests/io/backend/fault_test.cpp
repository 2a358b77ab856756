// The drivers under a kernel that interrupts, refuses and cuts short whatever it may.
//
// This program defines the functions below itself, so the library's calls come here first.
#include <forkline/io/readiness.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <dlfcn.h>
#include <linux/io_uring.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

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
std::atomic<bool> is_old_kernel = false;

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
  if (is_old_kernel && (parameters->flags & ~IORING_SETUP_CQSIZE) != 0) return -EINVAL;
  if (largest_ring != 0 && entries > largest_ring) return -ENOMEM;
  return next(entries, ring, parameters);
}

int io_uring_enter2(unsigned ring, unsigned submit, unsigned wait_for, unsigned flags,
                    void* argument, std::size_t size) {
  static const auto next = real(io_uring_enter2, "io_uring_enter2");
  if (strikes(8)) return -EINTR;
  if (strikes(16)) return strikes(2) ? -EAGAIN : -EBUSY;
  // A kernel that takes only some of the requests does not wait.
  if (submit > 1 && strikes(2)) return next(ring, submit / 2, 0, flags, argument, size);
  return next(ring, submit, wait_for, flags, argument, size);
}
}

namespace {

task<> check_echo(connection& link, std::string bytes) {
  // A cancellation first, which needs room in the ring too.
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

/// Cancels `wait` when its input has come but the ring has not acted on it. A request keeps the
/// socket that it began with, so `ready` can take over the number of the `idle` one unseen.
template <class Wait>
task<awaited<Wait>> cancel_while_kernel_lags(Wait wait, int idle, int ready) {
  auto waiting = spawn(std::move(wait));
  co_await settle();
  CHECK(dup2(ready, idle) == idle);
  waiting.cancel();
  co_return co_await waiting;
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

TEST_CASE("a kernel that refuses the newer flags gets a plain ring" * doctest::skip(uses_epoll)) {
  is_old_kernel = true;
  runtime pool({.workers = 2});
  is_old_kernel = false;
  CHECK(pool.backend_reason().find("without the flags of Linux 5.19") != std::string::npos);
  check_crowd(pool);
}

TEST_CASE("input that came before a cancellation is delivered, though the ring is late with it" *
          doctest::skip(uses_epoll)) {
  on_one_worker([]() -> task<> {
    connection quiet;
    connection loud;
    co_await send_text(loud.far, "hello");
    const auto arrived = co_await loud.near.wait_readable();
    CHECK(arrived.has_value());
    const std::string got = co_await cancel_while_kernel_lags(
        read_some(quiet.near), quiet.near.native_handle(), loud.near.native_handle());
    CHECK(got == "hello");

    tcp_listener deserted = listen_on_loopback();
    const tcp_listener visited = listen_on_loopback();
    close(connect_directly(visited));
    const auto queued = co_await wait_readable(visited.native_handle());
    CHECK(queued.has_value());
    const auto accepted = co_await cancel_while_kernel_lags(
        deserted.accept(), deserted.native_handle(), visited.native_handle());
    CHECK(accepted.has_value());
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

TEST_CASE("a failure to register with epoll is the read's error, and the stream stays usable" *
          doctest::skip(!uses_epoll)) {
  on_one_worker([]() -> task<> {
    connection link;
    registration_error = ENOMEM;
    const std::string got = co_await read_some(link.near);
    CHECK(got == error_text(std::make_error_code(std::errc::not_enough_memory)));
    co_await check_echo(link, "hello");
  });
}
