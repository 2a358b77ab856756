// A descriptor that another library owns.
#include <forkline/io/async_fd.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// Two connected blocking sockets, which forkline does not own.
struct foreign_pair {
  foreign_pair() { REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0); }
  foreign_pair(const foreign_pair&) = delete;
  foreign_pair& operator=(const foreign_pair&) = delete;
  ~foreign_pair() {
    for (const int end : ends) close(end);
  }

  std::array<int, 2> ends{};
};

}  // namespace

TEST_CASE("an async_fd is awaited many times, and is ready for as long as input is left") {
  on_each_size([]() -> task<> {
    const foreign_pair link;
    const async_fd watched = async_fd::borrow(link.ends[0]).value();
    for (int round = 0; round < 50; ++round) {
      const auto early = co_await timeout(100us, watched.wait_readable());
      CHECK(early.error() == errc::timed_out);
      auto reader = spawn(watched.wait_readable());
      auto other = spawn(watched.wait_readable());
      co_await yield();
      CHECK(write(link.ends[1], "ab", 2) == 2);
      (co_await reader).value();
      (co_await other).value();
      for (char byte = 0; byte != 'b';) {
        (co_await watched.wait_readable()).value();
        CHECK(recv(link.ends[0], &byte, 1, MSG_DONTWAIT) == 1);
      }
    }
    CHECK((fcntl(link.ends[0], F_GETFL) & O_NONBLOCK) == 0);
  });
}

TEST_CASE("an async_fd is awaited for reading and writing at once") {
  on_one_worker([]() -> task<> {
    const foreign_pair link;
    std::array<char, 4096> bytes{};
    while (send(link.ends[0], bytes.data(), bytes.size(), MSG_DONTWAIT) > 0) {
    }
    const async_fd watched = async_fd::borrow(link.ends[0]).value();
    auto reader = spawn(watched.wait_readable());
    auto writer = spawn(watched.wait_writable());
    co_await settle();
    CHECK(!writer.is_done());
    while (recv(link.ends[1], bytes.data(), bytes.size(), MSG_DONTWAIT) > 0) {
    }
    (co_await writer).value();
    CHECK(!reader.is_done());
    CHECK(write(link.ends[1], "x", 1) == 1);
    (co_await reader).value();
  });
}

TEST_CASE("closing an async_fd ends its waits, and leaves only the owner's descriptor open") {
  on_one_worker([]() -> task<> {
    const foreign_pair link;
    const std::size_t before = open_descriptors();
    async_fd watched = async_fd::borrow(link.ends[0]).value();
    CHECK(watched.native_handle() == link.ends[0]);
    auto reader = spawn(watched.wait_readable());
    co_await settle();
    watched.close();
    CHECK(!watched.is_open());
    CHECK(open_descriptors() == before);
    const auto ended = co_await reader;
    CHECK(ended.error() == errc::closed);
    CHECK(write(link.ends[0], "x", 1) == 1);
  });
  CHECK(async_fd::borrow(-1).error() == std::errc::bad_file_descriptor);
}
