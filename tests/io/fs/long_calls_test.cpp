// Calls on files and devices that take long, and so must not be made by a worker.
#include <forkline/io/file.hpp>
#include <forkline/io/process.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "tests/io/support.hpp"
#include "tests/support/emulation.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t large = 9 << 20;

task<file> opened(std::string path, file_mode mode = file_mode::read) {
  co_return (co_await file::open(path, mode, 0700)).value();
}

}  // namespace

TEST_CASE("a large read of cached data, and a read in /proc, are left to the blocking pool") {
  runtime_options options{.workers = 1};
  options.max_blocking_threads = 1;
  runtime(options).block_on([]() -> task<> {
    const scratch_directory scratch;
    const std::string bytes = pattern(1 << 20);
    (co_await write_file(scratch / "data", bytes)).value();
    file data = co_await opened(scratch / "data");
    file status = co_await opened("/proc/self/status");
    std::atomic<bool> is_free = false;
    auto busy = spawn(run_blocking([&] { block_until([&] { return is_free.load(); }); }));
    co_await settle();

    std::string got(bytes.size(), '.');
    const auto whole = co_await timeout(1ms, data.read_at(0, got));
    CHECK(whole.error() == errc::timed_out);
    const auto computed = co_await timeout(1ms, status.read_at(0, {got.data(), 100}));
    CHECK(computed.error() == errc::timed_out);
    is_free = true;
    const auto size = co_await data.read_at(0, got);
    CHECK(size.value() == bytes.size());
    CHECK((got == bytes));
  });
}

TEST_CASE("a read is whole though only its first pages are cached") {
  on_one_worker([]() -> task<> {
    const scratch_directory scratch;
    constexpr off_t cached = 8192;
    const std::string bytes = pattern(200'000);
    (co_await write_file(scratch / "data", bytes)).value();
    file data = co_await opened(scratch / "data");
    (co_await data.sync()).value();
    std::string got(bytes.size() + 1, '.');
    for (const bool has_offset : {true, false}) {
      CHECK(posix_fadvise(data.native_handle(), 0, 0, POSIX_FADV_RANDOM) == 0);
      CHECK(posix_fadvise(data.native_handle(), 0, 0, POSIX_FADV_DONTNEED) == 0);
      CHECK(pread(data.native_handle(), got.data(), cached, 0) == cached);
      auto read = has_offset ? data.read_at(0, got) : data.read(got);
      const auto size = co_await std::move(read);
      CHECK((got.substr(0, size.value()) == bytes));
    }
  });
}

TEST_CASE("a long write to a device that is always ready lets other tasks run" *
          not_under_emulation("qemu-user lacks pwritev2, so a thread makes the whole write")) {
  on_one_worker([]() -> task<> {
    file sink = co_await opened("/dev/urandom", file_mode::append);
    const std::string bytes(64 << 20, 'x');
    std::size_t written = 0;
    auto writer = spawn(sink.write_all(bytes, written));
    // NOLINTNEXTLINE(bugprone-infinite-loop): the writer counts.
    while (written == 0) co_await yield();
    CHECK(written < bytes.size());
    writer.cancel();
    co_await thrown_by(std::move(writer));
  });
}

TEST_CASE("a large program can be started as soon as it has been written again and closed" *
          not_under_emulation("under qemu-user, posix_spawn cannot report that exec failed")) {
  on_one_worker([]() -> task<> {
    const scratch_directory scratch;
    const std::vector<std::string> command{scratch / "program"};
    const std::string script = "#!/bin/sh\nexit 7\n" + std::string(large, '\n');
    for (int round = 0; round < 3; ++round) {
      file program = co_await opened(command[0], file_mode::overwrite);
      (co_await program.write_all(script)).value();
      program.close();
      auto child = process::start(command);
      const auto status = co_await child.value().wait();
      CHECK(status.value().code == 7);
    }
  });
}

TEST_CASE("closing a large file releases its lock, and a runtime leaves no file open") {
  const std::size_t before = open_descriptors();
  on_one_worker([]() -> task<> {
    const scratch_directory scratch;
    const std::string bytes(large, 'x');
    (co_await write_file(scratch / "data", "old")).value();
    const file observer = co_await opened(scratch / "data");
    file locked = co_await opened(scratch / "data", file_mode::overwrite);
    CHECK(flock(locked.native_handle(), LOCK_EX) == 0);
    (co_await locked.write_all(bytes)).value();
    locked.close();
    CHECK(flock(observer.native_handle(), LOCK_EX | LOCK_NB) == 0);
    CHECK(unlink((scratch / "data").c_str()) == 0);
  });
  CHECK(open_descriptors() == before);
}

TEST_CASE("a stream and another writer that share a file's position lose no lines") {
  constexpr std::size_t lines = scaled(10'000);
  const scratch_directory scratch;
  const int log = open((scratch / "log").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  std::atomic<bool> is_done = false;
  std::size_t others = 0;
  std::thread library([&] {
    while (!is_done && write(log, "x\n", 2) == 2) ++others;
  });
  on_one_worker([&]() -> task<> {
    file stream = file::adopt(dup(log)).value();
    for (std::size_t line = 0; line < lines; ++line) (co_await stream.write_all("y\n")).value();
  });
  is_done = true;
  library.join();
  CHECK(std::cmp_equal(lseek(log, 0, SEEK_END), 2 * (lines + others)));
  close(log);
}
