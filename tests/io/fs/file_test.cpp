// Files, and sending them to sockets.
#include <forkline/io/copy.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/paths.hpp>
#include <forkline/io/send_file.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <sys/stat.h>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

static_assert(readable_stream<file> && writable_stream<file>);

namespace {

task<std::string> contents_of(std::string path, std::size_t limit = default_file_limit) {
  const auto got = co_await read_file(path, limit);
  co_return got ? *got : error_text(got.error());
}

task<file> opened(std::string path, file_mode mode = file_mode::read) {
  co_return (co_await file::open(path, mode)).value();
}

/// Opens `path`, writes "ab" and yields what the file then holds, or the error.
task<std::string> after_writing(std::string path, file_mode mode) {
  auto target = co_await file::open(path, mode, 0600);
  if (!target) co_return error_text(target.error());
  const auto written = co_await target->write_all("ab");
  if (!written) co_return error_text(written.error());
  co_return co_await contents_of(path);
}

const std::string& long_pattern() {
  static const std::string bytes = pattern(too_many_bytes);
  return bytes;
}

/// A file of `size` patterned bytes, open for reading.
task<file> patterned(const scratch_directory& scratch, std::size_t size) {
  const auto written = co_await write_file(scratch / "source", long_pattern().substr(0, size));
  written.value();
  co_return co_await opened(scratch / "source");
}

std::string text_of(std::errc code) { return error_text(std::make_error_code(code)); }

}  // namespace

CONTRACT_CASE("each mode of opening creates, keeps or refuses as it says") {
  const scratch_directory scratch;
  const std::string path = scratch / "file";
  using enum file_mode;
  static constexpr std::array modes{read, create_new, create_new, append, update, overwrite, read};
  strings seen;
  for (const file_mode mode : modes) seen.push_back(co_await after_writing(path, mode));
  CHECK(seen == strings{text_of(std::errc::no_such_file_or_directory), "ab",
                        text_of(std::errc::file_exists), "abab", "abab", "ab",
                        text_of(std::errc::bad_file_descriptor)});
  const auto info = co_await path_status(path);
  CHECK(info.value().permissions == 0600);
  const file reader = co_await opened(path);
  if (!tests_simulation()) CHECK(fcntl(reader.native_handle(), F_GETFD) == FD_CLOEXEC);
}

CONTRACT_CASE("a file is written and read at offsets, measured, resized and synced") {
  const scratch_directory scratch;
  file data = co_await opened(scratch / "file", file_mode::update);
  const std::array<const_buffer, 3> parts{"ab", "", "c"};
  const auto at_offset = co_await data.write_all_at(5, "hello");
  const auto at_position = co_await data.write_all_vectored(parts);
  const auto synced = co_await data.sync();
  const auto size = co_await data.size();
  const auto resized = co_await data.resize(8);
  const auto data_synced = co_await data.sync_data();
  CHECK((at_offset && at_position && synced && resized && data_synced));
  CHECK(size.value() == 10);

  std::string bytes(8, '.');
  const auto middle = co_await data.read_at(2, bytes);
  CHECK(bytes.substr(0, middle.value()) == "c\0\0hel"s);
  const auto rest = co_await data.read(bytes);
  CHECK(bytes.substr(0, rest.value()) == "\0\0hel"s);
  const auto past = co_await data.read_at(std::uint64_t{1} << 40, bytes);
  CHECK(past.value() == 0);
  const auto huge = co_await data.read_at(~std::uint64_t{0}, bytes);
  CHECK(huge.error() == std::errc::invalid_argument);

  data.close();
  const auto closed_read = co_await data.read(bytes);
  const auto closed_size = co_await data.size();
  CHECK(closed_read.error() == errc::closed);
  CHECK(closed_size.error() == errc::closed);
}

CONTRACT_CASE("whole files are read up to a limit, and failures keep their cause") {
  const scratch_directory scratch;
  for (const std::size_t size : {0, 4096, 300'000}) {
    const file source = co_await patterned(scratch, size);
    const std::string got = co_await contents_of(scratch / "source", size);
    CHECK((got == long_pattern().substr(0, size)));
  }
  const std::string too_long = co_await contents_of(scratch / "source", 299'999);
  const std::string directory = co_await contents_of(scratch / ".");
  const std::string with_zero = co_await contents_of(scratch / "source\0x"s);
  const auto discarded = co_await write_file("/dev/null", "x");
  const std::string nothing = co_await contents_of("/dev/null");
  CHECK(too_long == error_text(errc::too_large));
  CHECK(directory == text_of(std::errc::is_a_directory));
  CHECK(with_zero == text_of(std::errc::invalid_argument));
  CHECK((discarded && nothing.empty()));
}

TEST_CASE("whole files are read and written on devices and in /proc") {
  runtime pool({.workers = 2});
  CHECK(pool.block_on(contents_of("/dev/zero", 10'000)) == error_text(errc::too_large));
  CHECK(pool.block_on(contents_of("/proc/self/status")).starts_with("Name:"));
  CHECK(pool.block_on(write_file("/dev/full", "x")).error() == std::errc::no_space_on_device);
}

TEST_CASE("opens and reads that race a timeout lose no descriptor and no byte" *
          doctest::test_suite("contract")) {
  const std::size_t at_start = open_descriptors();
  hold_contract([]() -> task<> {
    const scratch_directory scratch;
    const std::size_t size = tests_simulation() ? 200 : scaled(20'000);
    file source = co_await patterned(scratch, size);
    std::string got;
    for (int round = 0; got.size() < size; ++round) {
      const std::chrono::microseconds limit(round % 4 * 50);
      const auto another = co_await timeout(limit, file::open(scratch / "source"));
      REQUIRE((another || another.error() == errc::timed_out));
      std::array<char, 8> buffer{};
      const auto count = co_await timeout(limit, source.read(buffer));
      REQUIRE((count ? *count != 0 : count.error() == errc::timed_out));
      got.append(buffer.data(), count.value_or(0));
    }
    CHECK((got == pattern(size)));
  });
  CHECK(open_descriptors() == at_start);
}

TEST_CASE("file calls queue for a busy pool, and can be cancelled or closed there") {
  runtime_options options{.workers = 1};
  options.max_blocking_threads = 1;
  runtime(options).block_on([]() -> task<> {
    const scratch_directory scratch;
    file target = co_await opened(scratch / "target", file_mode::update);
    file doomed = co_await opened(scratch / "target", file_mode::update);
    std::atomic<bool> is_free = false;
    auto busy = spawn(run_blocking([&] { block_until([&] { return is_free.load(); }); }));
    co_await settle();

    const auto stopped = co_await timeout(1ms, target.write("stopped"));
    CHECK(stopped.error() == errc::timed_out);
    // More than a ring takes at once.
    const std::string bytes = pattern(1000);
    std::vector<future<result<>>> writes;
    writes.reserve(bytes.size());
    for (const char& byte : bytes) {
      writes.push_back(spawn(target.write_all_at(10 + writes.size(), {&byte, 1})));
    }
    auto orphan = spawn(doomed.write("orphan"));
    co_await settle();
    doomed.close();
    const auto closed = co_await orphan;
    CHECK(closed.error() == errc::closed);

    is_free = true;
    co_await wait_all(writes);
    const std::string got = co_await contents_of(scratch / "target");
    CHECK((got == std::string(10, '\0') + bytes));
  });
}

TEST_CASE("a FIFO holds no thread: its reader waits for a writer, and can be timed out") {
  on_one_worker([]() -> task<> {
    const scratch_directory scratch;
    const std::string path = scratch / "fifo";
    REQUIRE(mkfifo(path.c_str(), 0600) == 0);
    const auto unread = co_await write_file(path, "x");
    CHECK(unread.error() == std::errc::no_such_device_or_address);
    const auto unwritten = co_await timeout(5ms, read_file(path));
    CHECK(unwritten.error() == errc::timed_out);

    file in = co_await opened(path);
    file out = co_await opened(scratch / "copy", file_mode::overwrite);
    auto copying = spawn(copy(in, out));
    co_await settle();
    const auto written = co_await write_file(path, pattern(200'000));
    const auto copied = co_await copying;
    const std::string got = co_await contents_of(scratch / "copy");
    CHECK((written && copied && got == pattern(200'000)));
  });
}

CONTRACT_CASE("send_file sends a whole file or a range, and reports one that is too short") {
  const scratch_directory scratch;
  const file source = co_await patterned(scratch, too_many_bytes);
  connection link;
  link.shrink_buffers();
  auto reader = spawn(read_to_end(link.far));
  const auto whole = co_await send_file(link.near, source);
  const auto range = co_await send_file(link.near, source, 3, 4);
  const auto nothing = co_await send_file(link.near, source, 3, 0);
  const auto too_short = co_await send_file(link.near, source, too_many_bytes - 2, 3);
  const auto later = co_await link.near.write("x");
  CHECK(whole.value() == too_many_bytes);
  CHECK(range.value() == 4);
  CHECK(nothing.value() == 0);
  CHECK(too_short.error() == errc::end_of_stream);
  CHECK(later.error() == errc::closed);
  link.near.close();
  const std::string got = co_await reader;
  const std::string& all = long_pattern();
  CHECK((got == all + "3456" + all.substr(too_many_bytes - 2)));
}

CONTRACT_CASE("send_file to a peer that never reads ends by cancellation or by the peer's reset") {
  const scratch_directory scratch;
  const file source = co_await patterned(scratch, too_many_bytes);
  for (const bool resets : {false, true}) {
    connection link;
    link.shrink_buffers();
    auto sending = spawn(send_file(link.near, source));
    const auto begun = co_await link.far.wait_readable();
    CHECK(begun.has_value());
    if (resets) link.far.close();
    const duration limit = resets ? duration(forever) : 1ms;
    const auto ended = co_await timeout(limit, std::move(sending));
    CHECK(!ended);
    CHECK((ended.error() == errc::timed_out) == !resets);
    const auto later = co_await link.near.write("x");
    CHECK(later.error() == errc::closed);
  }
}
