// Applies the same random calls to the kernel and to a simulated disk, and compares every result.
#include <forkline/io/file.hpp>
#include <forkline/io/paths.hpp>
#include <forkline/simulate.hpp>

#include <sys/stat.h>

#include <array>

#include "runtime/simulation/seeded_random.hpp"
#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;

namespace {

/// None leads out of the directory. The plain ones come first, and are picked more often.
constexpr std::array paths{"a",      "b",      "c",     "a/a", "a/b",   "b/a",     "a/a/a",
                           "a/",     "b//",    "a//b/", "./c", ".",     "a/.",     "a/..",
                           "a/../b", "b/a/..", "c/./",  "c/a", "b/./a", "a/b/../a"};
constexpr std::size_t plain_paths = 6;
/// They lie around the end of a page, and past what 32 bits hold.
constexpr std::array<std::uint64_t, 8> sizes{0, 1, 3, 10, 4095, 4096, 9000, std::uint64_t{5} << 30};

std::string shown(const result<>& got) { return got ? "done" : error_text(got.error()); }
std::string shown(const result<std::uint64_t>& got) {
  return got ? std::to_string(*got) : error_text(got.error());
}
std::string shown(const result<std::string>& got) { return got ? *got : error_text(got.error()); }
std::string shown(const result<path_info>& got) {
  if (!got) return error_text(got.error());
  const std::string mode = "mode " + std::to_string(got->permissions & 0777);
  return got->kind == path_kind::directory ? mode : mode + ", size " + std::to_string(got->size);
}
std::string shown(const result<std::vector<listed_entry>>& got) {
  if (!got) return error_text(got.error());
  std::string text;
  for (const auto& [name, kind] : *got) text += name + (kind == path_kind::directory ? "/ " : " ");
  return text;
}

class random_calls {
public:
  random_calls(std::uint64_t seed, std::string directory)
      : random_(seed), directory_(std::move(directory)) {}

  /// Yields a line for each call, with its arguments and its result.
  task<strings> run(int count) {
    (co_await make_directory(directory_)).value();
    for (int made = 0; made != count; ++made) {
      lines_.emplace_back();
      task<std::string> call = random_.one_in(2) ? call_on_path() : call_on_file();
      const std::string outcome = co_await std::move(call);
      lines_.back() += "-> " + outcome;
    }
    co_return lines_;
  }

private:
  std::uint64_t pick(const char* what, std::uint64_t bound) {
    const std::uint64_t picked = random_.below(bound);
    lines_.back() += what + (' ' + std::to_string(picked)) + ", ";
    return picked;
  }
  std::string pick_path() {
    const char* path = paths[random_.below(random_.one_in(2) ? plain_paths : paths.size())];
    lines_.back() += path + std::string(", ");
    return directory_ + '/' + path;
  }
  std::string pick_bytes() {
    const std::uint64_t size = sizes[pick("bytes", sizes.size() - 1)];
    return letters_.substr(random_.below(100), size);
  }

  static task<std::string> rename(std::string from, std::string to) {
    const result<> renamed = co_await rename_path(from, to);
    // A file that is to replace its own directory can deserve both errors, and kernels differ.
    const bool is_either = renamed.error() == std::errc::not_a_directory ||
                           renamed.error() == std::errc::directory_not_empty;
    co_return is_either && (from.ends_with('/') || to.ends_with('/')) ? "refused" : shown(renamed);
  }

  task<std::string> call_on_path() {
    std::string path = pick_path();
    const std::uint64_t call = pick("path call", 14);
    if (call >= 2 && call < 9 && random_.one_in(30)) path += std::string(256, 'n');
    switch (call) {
      case 0:
      case 1:
        co_return co_await rename(path, pick_path());
      case 2:
        co_return shown(co_await remove_path(path));
      case 3:
        co_return shown(co_await remove_tree(path));
      case 4:
        co_return shown(co_await make_directory(path, 0772));
      case 5:
        co_return shown(co_await list_directory(path, 2));
      case 6:
        co_return shown(co_await path_status(path));
      case 7:
        co_return shown(co_await replace_file(path, pick_bytes(), 0662));
      case 8:
        co_return shown(co_await make_directories(path));
      case 9:
        co_return shown(co_await read_file(path, 20'000));
      default:
        break;
    }
    const std::size_t slot = pick("into file", files_.size());
    result<file> opened = co_await file::open(path, static_cast<file_mode>(pick("mode", 5)));
    if (!opened) co_return error_text(opened.error());
    files_[slot] = *std::move(opened);
    const result<path_info> info = co_await path_status(path);
    is_directory_[slot] = info.value().kind == path_kind::directory;
    co_return shown(info);
  }

  task<std::string> call_on_file() {
    const std::size_t slot = pick("file", files_.size());
    file& target = files_[slot];
    const std::uint64_t offset = sizes[pick("offset", sizes.size())];
    std::string bytes = pick_bytes();
    const std::array<const_buffer, 3> parts{"ab", "", bytes};
    const std::uint64_t call = pick("file call", 8);
    switch (call) {
      case 0:
        co_return shown(co_await target.write_all(bytes));
      case 1:
        co_return shown(co_await target.write_all_at(offset, bytes));
      case 2:
        co_return shown(co_await target.write_all_vectored(parts));
      case 3:
        co_return shown(co_await target.resize(offset));
      case 4:
        // The size of a directory depends on the file system.
        if (is_directory_[slot]) co_return shown(co_await target.sync());
        co_return shown(co_await target.size());
      default:
        break;
    }
    auto read = call == 5 ? target.read(bytes) : target.read_at(offset, bytes);
    const result<std::size_t> count = co_await std::move(read);
    co_return count ? bytes.substr(0, *count) : error_text(count.error());
  }

  detail::seeded_random random_;
  const std::string directory_;
  const std::string letters_ = pattern(9100);
  std::array<file, 3> files_;
  std::array<bool, 3> is_directory_{};
  strings lines_;
};

task<strings> results_of(std::uint64_t seed, std::string directory) {
  random_calls calls(seed, std::move(directory));
  co_return co_await calls.run(150);
}

}  // namespace

TEST_CASE(
    "random calls on files and paths give the same results on the kernel as in a simulation") {
  const mode_t old_mask = umask(022);
  const scratch_directory scratch;
  runtime workers({.workers = 1});
  for (std::uint64_t seed = 0; seed != 20; ++seed) {
    const strings real = workers.block_on(results_of(seed, scratch / std::to_string(seed)));
    const strings simulated = simulate(seed, results_of(seed, "/tmp/scratch"));
    const auto [one, other] = std::ranges::mismatch(real, simulated);
    if (one == real.end()) continue;
    FAIL_CHECK("seed " << seed << ", call " << one - real.begin() << "\nkernel:    "
                       << one->substr(0, 200) << "\nsimulated: " << other->substr(0, 200));
  }
  umask(old_mask);
}
