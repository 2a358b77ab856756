// This program defines the functions below itself, so that it can see and fail each step of
// replace_file().
#include <forkline/forkline.hpp>

#include <fcntl.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <functional>
#include <source_location>
#include <string>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;
namespace fs = std::filesystem;

namespace {

/// Returns the error that a step is to fail with, or 0. It is set only while no job runs.
std::function<int(std::string_view step)> on_step;
/// The temporary file, between its first write and its close.
thread_local int written_fd = -1;

bool fails(std::string_view step) {
  const int error = on_step ? on_step(step) : 0;
  if (error != 0) errno = error;
  return error != 0;
}

}  // namespace

extern "C" {

ssize_t pwrite(int fd, const void* bytes, std::size_t size, off_t offset) {
  written_fd = fd;
  if (fails("write")) return -1;
  return syscall(SYS_pwrite64, fd, bytes, std::min<std::size_t>(size, 4096), offset);
}

int fsync(int fd) { return fails(fd == written_fd ? "sync" : "sync directory") ? -1 : 0; }

int close(int fd) {
  const auto closed = static_cast<int>(syscall(SYS_close, fd));
  if (fd < 0 || fd != written_fd) return closed;
  written_fd = -1;
  return fails("close") ? -1 : closed;
}

int renameat(int from_fd, const char* from, int to_fd, const char* to) noexcept {
  if (fails("rename")) return -1;
  return static_cast<int>(syscall(SYS_renameat2, from_fd, from, to_fd, to, 0));
}

}  // extern "C"

namespace {

using names = std::vector<std::string>;

/// Sets the umask that a simulated disk has.
class usual_umask {
public:
  usual_umask() = default;
  usual_umask(const usual_umask&) = delete;
  usual_umask& operator=(const usual_umask&) = delete;
  ~usual_umask() { umask(old_); }

private:
  mode_t old_ = umask(022);
};

/// Checks that the call fails with `wanted`, or by default that it works.
task<> expect(task<result<>> call, std::errc wanted = {},
              std::source_location place = std::source_location::current()) {
  const result<> got = co_await std::move(call);
  CHECK_MESSAGE(got.error().value() == static_cast<int>(wanted), "at line ", place.line());
}

task<names> names_in(std::string directory) {
  const auto entries = co_await list_directory(directory);
  names found;
  for (const listed_entry& entry : entries.value()) found.push_back(entry.name);
  co_return found;
}

struct in_scratch {
  in_scratch() = default;
  in_scratch(const in_scratch&) = delete;
  in_scratch& operator=(const in_scratch&) = delete;
  ~in_scratch() { on_step = nullptr; }

  template <class T>
  T get(task<result<T>> call) {
    return workers.block_on(std::move(call)).value();
  }
  template <class T>
  std::error_code error_of(task<result<T>> call) {
    return workers.block_on(std::move(call)).error();
  }
  bool works(task<result<>> call) { return !error_of(std::move(call)); }

  void put(const std::string& name, const char* text = "old") const {
    std::ofstream(dir / name) << text;
  }
  [[nodiscard]] std::string text_of(const std::string& name) const {
    std::ifstream file(dir / name);
    std::string text;
    std::getline(file, text);
    return text;
  }
  names listing(const std::string& name = "") { return workers.block_on(names_in(dir / name)); }
  path_info about(const std::string& name) { return get(link_status(dir / name)); }

  usual_umask mask;
  scratch_directory dir;
  runtime workers{{.workers = 1, .max_blocking_threads = 1}};
};

}  // namespace

CONTRACT_CASE("rename_path replaces, and remove_path takes one name away") {
  const scratch_directory dir;
  co_await expect(write_file(dir / "a", "first"));
  co_await expect(write_file(dir / "b", "old"));
  co_await expect(rename_path(dir / "a", dir / "b"));
  const auto moved = co_await read_file(dir / "b");
  CHECK(moved.value() == "first");
  co_await expect(rename_path(dir / "a", dir / "b"), std::errc::no_such_file_or_directory);

  co_await expect(make_directories(dir / "full/empty"));
  co_await expect(remove_path(dir / "full"), std::errc::directory_not_empty);
  co_await expect(remove_path(dir / "a"), std::errc::no_such_file_or_directory);
  if (!tests_simulation()) {
    fs::create_symlink("full", dir / "link");
    co_await expect(remove_path(dir / "link"));
  }
  for (const char* name : {"full/empty", "b"}) co_await expect(remove_path(dir / name));
  const names left = co_await names_in(dir / "");
  CHECK(left == names{"full"});
}

CONTRACT_CASE("remove_tree follows no link, and refuses what it could not finish") {
  const scratch_directory dir;
  for (const char* name : {"tree/deep", "kept"}) {
    co_await expect(make_directories(dir / name));
    co_await expect(write_file(dir / name + "/file", "old"));
  }
  if (!tests_simulation()) {
    REQUIRE(mkfifo((dir / "tree/fifo").c_str(), 0600) == 0);
    fs::create_symlink("../kept", dir / "tree/link");
    fs::create_symlink("kept", dir / "link");
  }
  const names unfinishable{dir / "kept/.", dir / "tree/deep/../", ""};
  for (const std::string& path : unfinishable) {
    co_await expect(remove_tree(path), std::errc::invalid_argument);
  }
  for (const char* name : {"link/", "tree", "missing"}) co_await expect(remove_tree(dir / name));
  const names left = co_await names_in(dir / "");
  const names kept = co_await names_in(dir / "kept");
  CHECK(left == names{"kept"});
  CHECK(kept == names{"file"});
}

CONTRACT_CASE("only make_directories makes parents and accepts what exists") {
  const usual_umask mask;
  const scratch_directory dir;
  co_await expect(write_file(dir / "file", "old"));
  co_await expect(make_directory(dir / "a/b"), std::errc::no_such_file_or_directory);
  co_await expect(make_directories(dir / "a//b/../c/", 0772));
  co_await expect(make_directories(dir / "a/c"));
  co_await expect(make_directory(dir / "a/d"));
  for (const std::string_view name : {"a", "a/c", "a/d"}) {
    const auto info = co_await link_status(dir / std::string(name));
    CHECK(info.value().permissions == (name == "a/d" ? 0755 : 0750));
  }
  co_await expect(make_directory(dir / "a"), std::errc::file_exists);
  co_await expect(make_directories(dir / "file"), std::errc::file_exists);
  co_await expect(make_directories(dir / "file/a"), std::errc::not_a_directory);
  co_await expect(make_directories(""), std::errc::no_such_file_or_directory);
}

CONTRACT_CASE("a socket's file is listed, and can be neither opened nor replaced") {
  const scratch_directory dir;
  const unix_listener listener = unix_listener::bind(dir / "socket").value();
  const auto entries = co_await list_directory(dir / "");
  CHECK(entries.value().at(0).kind == path_kind::socket);
  co_await expect(write_file(dir / "socket", "x"), std::errc::no_such_device_or_address);
  co_await expect(replace_file(dir / "socket", "x"), std::errc::not_supported);
}

TEST_CASE_FIXTURE(in_scratch, "a listing is sorted, limited, and agrees with link_status") {
  put("file");
  fs::create_directory(dir / ".hidden");
  fs::create_symlink("file", dir / "link");
  REQUIRE(mkfifo((dir / "fifo").c_str(), 0600) == 0);
  const unix_listener listener = unix_listener::bind(dir / "socket").value();
  CHECK(listing() == names{".hidden", "fifo", "file", "link", "socket"});

  using enum path_kind;
  const std::array kinds{directory, fifo, regular, symbolic_link, socket};
  const std::vector<listed_entry> entries = get(list_directory(dir / "", 5));
  for (std::size_t i = 0; i != kinds.size(); ++i) {
    CHECK(entries.at(i).kind == kinds[i]);
    CHECK(about(entries.at(i).name).kind == kinds[i]);
  }
  CHECK(error_of(list_directory(dir / "", 4)) == errc::too_large);
  CHECK(error_of(list_directory(dir / "fifo")) == std::errc::not_a_directory);
}

TEST_CASE_FIXTURE(in_scratch, "path_status describes the file that a link leads to") {
  put("file");
  fs::create_symlink("file", dir / "link");
  const std::array<timespec, 2> times{{{0, 0}, {1'000'000'000, 0}}};
  REQUIRE(utimensat(AT_FDCWD, (dir / "file").c_str(), times.data(), 0) == 0);
  const path_info info = get(path_status(dir / "link"));
  CHECK(info.kind == path_kind::regular);
  CHECK(info.size == 3);
  CHECK(info.permissions == 0644);
  CHECK(info.owner == geteuid());
  CHECK(info.modified.time_since_epoch() == 1'000'000'000s);
  CHECK(info.inode == about("file").inode);
  CHECK(info.inode != about("link").inode);
  CHECK(get(path_status("/dev/null")).kind == path_kind::character_device);
}

TEST_CASE_FIXTURE(in_scratch, "a path with a zero byte is refused, not cut short") {
  put("file");
  const std::string cut = dir / "file\0more"s;
  for (const std::error_code error :
       {error_of(rename_path(cut, dir / "b")), error_of(rename_path(dir / "file", cut)),
        error_of(remove_path(cut)), error_of(remove_tree(cut)), error_of(make_directory(cut)),
        error_of(make_directories(cut)), error_of(list_directory(cut)), error_of(path_status(cut)),
        error_of(link_status(cut)), error_of(replace_file(cut, "new"))}) {
    CHECK(error == std::errc::invalid_argument);
  }
  CHECK(text_of("file") == "old");
}

TEST_CASE_FIXTURE(in_scratch, "replace_file syncs the file, renames it, and syncs the directory") {
  put("file");
  names steps;
  on_step = [&](std::string_view step) {
    steps.push_back(std::string(step) + ": " + text_of("file").substr(0, 3));
    return steps.size() == 1 ? EINTR : 0;
  };
  const std::string text = "new" + std::string(5000, '.');
  CHECK(works(replace_file(dir / "file", text)));
  CHECK(steps == names{"write: old", "write: old", "write: old", "sync: old", "close: old",
                       "rename: old", "sync directory: new"});
  CHECK(text_of("file") == text);
  CHECK(listing() == names{"file"});
}

TEST_CASE_FIXTURE(in_scratch, "a replacement that fails leaves the old file and nothing else") {
  put("file");
  const auto descriptors = open_descriptors();
  for (const std::string_view failing : {"write", "sync", "close", "rename", "sync directory"}) {
    CAPTURE(failing);
    on_step = [&](std::string_view step) { return step == failing ? ENOSPC : 0; };
    CHECK(error_of(replace_file(dir / "file", "new")) == std::errc::no_space_on_device);
    CHECK(text_of("file") == (failing == "sync directory" ? "new" : "old"));
    CHECK(listing() == names{"file"});
  }
  CHECK(open_descriptors() == descriptors);
}

TEST_CASE_FIXTURE(in_scratch, "a cancelled replacement happens wholly or not at all") {
  put("queued");
  std::atomic<bool> has_begun = false;
  std::atomic<bool> may_go_on = false;
  on_step = [&](std::string_view) {
    has_begun = true;
    block_until([&] { return may_go_on.load(); });
    return 0;
  };
  auto running = workers.spawn(replace_file(dir / "running", "new"));
  block_until([&] { return has_begun.load(); });
  running.cancel();
  // The pool's one thread is busy.
  CHECK(workers.block_on(timeout(1ms, replace_file(dir / "queued", "new"))).error() ==
        errc::timed_out);
  may_go_on = true;
  CHECK(workers.block_on(running));
  CHECK(text_of("running") == "new");
  CHECK(text_of("queued") == "old");
  CHECK(listing() == names{"queued", "running"});
}

TEST_CASE_FIXTURE(in_scratch, "replace_file keeps the permissions and the owner") {
  CHECK(works(replace_file(dir / "file", "", 0662)));
  CHECK(about("file").permissions == 0640);

  std::ignore = chown((dir / "file").c_str(), 12345, 54321);  // Only root may.
  REQUIRE(chmod((dir / "file").c_str(), 04576) == 0);
  const path_info old = about("file");
  on_step = [&](std::string_view step) {
    struct stat temporary{};
    if (step == "write") CHECK((fstat(written_fd, &temporary) | (temporary.st_mode & 077)) == 0);
    return 0;
  };
  CHECK(works(replace_file(dir / "file", "new")));
  const path_info next = about("file");
  CHECK(next.permissions == 04576);
  CHECK(next.owner == old.owner);
  CHECK(next.group == old.group);
}

TEST_CASE_FIXTURE(in_scratch, "an owner and a group that cannot be kept pass on no rights") {
  constexpr uid_t stranger = 12345;
  put("file");
  REQUIRE(chmod((dir / "").c_str(), 0777) == 0);
  // This changes the pool's only thread. The second call tells whether the first one worked.
  const auto become_stranger = [] {
    setfsuid(stranger);
    return setfsuid(stranger) == static_cast<int>(stranger);
  };
  if (chown((dir / "file").c_str(), 23456, 54321) != 0 ||
      !workers.block_on(run_blocking(become_stranger))) {
    MESSAGE("skipped: only root can make another user's file");
    return;
  }
  REQUIRE(chmod((dir / "file").c_str(), 06774) == 0);
  CHECK(works(replace_file(dir / "file", "new")));
  CHECK(about("file").owner == stranger);
  CHECK(about("file").permissions == 0744);
}

TEST_CASE_FIXTURE(in_scratch, "replace_file keeps an access control list, and inherits none") {
  // The version, then a tag, permissions and an id for: owner, user 7, group, mask and others.
  const std::string acl =
      "\2\0\0\0"
      "\1\0\6\0\xff\xff\xff\xff"
      "\2\0\6\0\7\0\0\0"
      "\4\0\0\0\xff\xff\xff\xff"
      "\x10\0\6\0\xff\xff\xff\xff"
      "\x20\0\0\0\xff\xff\xff\xff"s;
  constexpr const char* attribute = "system.posix_acl_access";
  put("with");
  put("without");
  if (setxattr((dir / "with").c_str(), attribute, acl.data(), acl.size(), 0) != 0) {
    MESSAGE("skipped: this file system has no access control lists");
    return;
  }
  CHECK(works(replace_file(dir / "with", "new")));
  std::string kept(acl.size(), ' ');
  CHECK(getxattr((dir / "with").c_str(), attribute, kept.data(), kept.size()) > 0);
  CHECK(kept == acl);

  REQUIRE(setxattr((dir / "").c_str(), "system.posix_acl_default", acl.data(), acl.size(), 0) == 0);
  CHECK(works(replace_file(dir / "without", "new")));
  CHECK(getxattr((dir / "without").c_str(), attribute, nullptr, 0) < 0);
}

TEST_CASE_FIXTURE(in_scratch, "replace_file follows links, and refuses all but regular files") {
  fs::create_directory(dir / "far");
  const std::string longest(255, 'n');
  put("far/" + longest);
  fs::create_symlink("far/" + longest, dir / "link");
  CHECK(works(replace_file(dir / "link", "new")));
  CHECK(text_of("far/" + longest) == "new");
  CHECK(about("link").kind == path_kind::symbolic_link);

  fs::create_symlink("nowhere", dir / "dangling");
  fs::create_symlink("loop", dir / "loop");
  REQUIRE(mkfifo((dir / "fifo").c_str(), 0600) == 0);
  const auto refusal = [&](const std::string& name) {
    return error_of(replace_file(dir / name, "new"));
  };
  CHECK(refusal("dangling") == std::errc::no_such_file_or_directory);
  CHECK(refusal("missing/file") == std::errc::no_such_file_or_directory);
  CHECK(refusal("loop") == std::errc::too_many_symbolic_link_levels);
  CHECK(refusal("fifo") == std::errc::not_supported);
  CHECK(refusal("far") == std::errc::is_a_directory);
  CHECK(refusal("missing/") == std::errc::is_a_directory);
  CHECK(refusal(longest + "n") == std::errc::filename_too_long);
  CHECK(listing() == names{"dangling", "far", "fifo", "link", "loop"});
}
