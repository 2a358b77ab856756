// The path_system that makes real system calls.
#include "io/backend/kernel.hpp"
#include "io/backend/replace_file.hpp"
#include "io/backend/unique_fd.hpp"
#include "io/core/path_system.hpp"
#include "runtime/base/unique_directory.hpp"

#include <dirent.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <string_view>

namespace forkline::detail {
namespace {

path_kind kind_of(mode_t mode) noexcept {
  if (S_ISREG(mode)) return path_kind::regular;
  if (S_ISDIR(mode)) return path_kind::directory;
  if (S_ISLNK(mode)) return path_kind::symbolic_link;
  if (S_ISFIFO(mode)) return path_kind::fifo;
  if (S_ISSOCK(mode)) return path_kind::socket;
  if (S_ISCHR(mode)) return path_kind::character_device;
  return S_ISBLK(mode) ? path_kind::block_device : path_kind::unknown;
}

path_kind kind_of(DIR* directory, const dirent& entry) noexcept {
  if (entry.d_type != DT_UNKNOWN) return kind_of(DTTOIF(entry.d_type));
  // Some file systems do not keep the kind in the directory.
  struct stat found{};
  if (::fstatat(::dirfd(directory), entry.d_name, &found, AT_SYMLINK_NOFOLLOW) < 0) {
    return path_kind::unknown;
  }
  return kind_of(found.st_mode);
}

/// Saturates, because a file's time can lie far outside the clock's 292 years around 1970.
std::chrono::system_clock::time_point to_time_point(const timespec& time) noexcept {
  using point = std::chrono::system_clock::time_point;
  constexpr auto longest = std::chrono::floor<std::chrono::seconds>(point::duration::max());
  const std::chrono::seconds whole(time.tv_sec);
  if (whole >= longest) return point::max();
  if (whole <= -longest) return point::min();
  return point(whole) + std::chrono::floor<point::duration>(std::chrono::nanoseconds(time.tv_nsec));
}

class paths final : public path_system {
  void remove_stale_socket(const char* path, const_buffer name) noexcept override {
    struct stat status{};
    if (::lstat(path, &status) < 0 || !S_ISSOCK(status.st_mode)) return;
    const unique_fd probe(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (::connect(probe.get(), as_sockaddr(name), name.size()) < 0 && errno == ECONNREFUSED)
      ::unlink(path);
  }

  result<> rename(const std::string& from, const std::string& to) override {
    return status_of(std::rename(from.c_str(), to.c_str()));
  }

  result<> remove(const std::string& path) override { return status_of(std::remove(path.c_str())); }

  result<> remove_tree(const std::string& path) override {
    std::error_code error;
    std::filesystem::remove_all(path, error);
    return errno_code(error.value());
  }

  result<> make_directory(const std::string& path, mode_t mode) override {
    return status_of(::mkdir(path.c_str(), mode));
  }

  // std::filesystem::directory_iterator may call lstat() for each entry to learn its kind.
  result<std::vector<listed_entry>> list(const std::string& path, std::size_t limit) override {
    const unique_directory directory(::opendir(path.c_str()));
    if (!directory) return errno_code(errno);
    std::vector<listed_entry> entries;
    for (;;) {
      errno = 0;
      const dirent* entry = ::readdir(directory.get());
      if (entry == nullptr) break;
      const std::string_view name = entry->d_name;
      if (name == "." || name == "..") continue;
      if (entries.size() == limit) return errc::too_large;
      entries.push_back({std::string(name), kind_of(directory.get(), *entry)});
    }
    if (errno != 0) return errno_code(errno);
    std::ranges::sort(entries, {}, &listed_entry::name);
    return entries;
  }

  result<path_info> status(const std::string& path, final_link link) override {
    struct stat found{};
    const int flags = link == final_link::follow ? 0 : AT_SYMLINK_NOFOLLOW;
    if (::fstatat(AT_FDCWD, path.c_str(), &found, flags) < 0) return errno_code(errno);
    return path_info{.kind = kind_of(found.st_mode),
                     .size = static_cast<std::uint64_t>(found.st_size),
                     .permissions = found.st_mode & ~S_IFMT,
                     .owner = found.st_uid,
                     .group = found.st_gid,
                     .modified = to_time_point(found.st_mtim),
                     .device = found.st_dev,
                     .inode = found.st_ino};
  }

  result<> replace(const std::string& path, const_buffer contents, mode_t mode) override {
    return replace_durably(path, contents, mode);
  }
};

constinit paths the_paths;

}  // namespace

path_system& kernel_paths() noexcept { return the_paths; }

}  // namespace forkline::detail
