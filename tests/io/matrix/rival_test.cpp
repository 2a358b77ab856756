// A descriptor that is shared with a process that makes blocking calls on it at the same time.
//
// A thread stands in for that process. The kernel treats the two alike, because the flags, the
// bytes and the room belong to the open file.
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <thread>

#include "tests/io/matrix/kinds.hpp"
#include "tests/io/matrix/observer.hpp"

namespace forkline::testing::matrix {
namespace {

/// Runs `contest` on each descriptor that stays blocking when forkline gets it.
void for_each_shared(direction way, void (*contest)(specimen&)) {
  runtime pool({.workers = 1});
  for (const kind& each : on::streams) {
    for (const origin from : on::inherited) {
      specimen it(pool, each, from, way);
      if (it.is_socket() && from != origin::standard) continue;
      const std::string coordinates = describe(each, from);
      CAPTURE(coordinates);
      it.hand_over();
      contest(it);
      CHECK((fcntl(it.near, F_GETFL) & O_NONBLOCK) == 0);
    }
  }
}

task<> count_bytes(specimen& it, std::atomic<int>& taken) {
  std::array<char, 1> byte{};
  while (true) {
    const auto size = co_await it.as<detail::byte_stream>().read(byte);
    if (size.value_or(0) == 0) co_return;
    ++taken;
  }
}

/// Each byte wakes both readers, and only one gets it.
void contest_for_bytes(specimen& it) {
  constexpr int rounds = 40;
  std::atomic<int> taken = 0;
  std::atomic<bool> has_rival_failed = false;
  future<> reader = it.pool.spawn(count_bytes(it, taken));
  std::thread rival([&] {
    for (char byte = '.'; byte == '.' && !has_rival_failed; ++taken) {
      has_rival_failed = read(it.near, &byte, 1) != 1;
    }
  });
  bool is_worker_free = true;
  for (int fed = 1; fed <= rounds && is_worker_free; ++fed) {
    CHECK(write(it.far, ".", 1) == 1);
    CHECK(comes_true([&] { return taken == fed; }));
    is_worker_free = runs_another_task(it.pool);
  }
  CHECK(is_worker_free);
  CHECK(comes_to_rest(it.pool));
  CHECK_FALSE(reader.is_done());
  reader.cancel();
  // The manual states this limit: the read may be on a thread that lost the last byte to the rival.
  unsigned number = 0;
  const bool is_terminal_master = ioctl(it.near, TIOCGPTN, &number) == 0;
  if (!is_terminal_master) CHECK(comes_true([&] { return reader.is_done(); }));
  CHECK(write(it.far, "qq", 2) == 2);  // One ends the rival, and one frees a worker that is held.
  rival.join();
  block_until([&] { return reader.is_done(); });
  CHECK_FALSE(has_rival_failed);
}

/// The peer makes a little room at a time, which wakes both writers.
void contest_for_room(specimen& it) {
  events::large_payload.happen(it);
  const std::string filler(it.payload.size() / 2, '.');
  future<std::string> writer = it.pool.spawn(operation_named("write_all").run(it));
  std::atomic<long> rival_wrote = 0;
  std::thread rival([&] { rival_wrote = write(it.near, filler.data(), filler.size()); });
  std::string arrived;
  bool is_worker_free = true;
  for (std::size_t left = it.payload.size() + filler.size(); left != 0;) {
    const std::string more = collect(it, std::min<std::size_t>(left, 8192));
    if (more.empty()) break;
    arrived += more;
    left -= more.size();
    is_worker_free = is_worker_free && runs_another_task(it.pool);
  }
  CHECK(is_worker_free);
  REQUIRE(comes_true([&] { return writer.is_done(); }));
  rival.join();
  CHECK(it.pool.block_on(writer) == results::sent);
  CHECK(std::cmp_equal(rival_wrote.load(), filler.size()));
  CHECK(std::erase(arrived, '.') == filler.size());
  CHECK((arrived == it.payload));
}

TEST_CASE("a reader shares its descriptor with a blocking reader") {
  for_each_shared(direction::input, contest_for_bytes);
}

TEST_CASE("a writer shares its descriptor with a blocking writer") {
  for_each_shared(direction::output, contest_for_room);
}

}  // namespace
}  // namespace forkline::testing::matrix
