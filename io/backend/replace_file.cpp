// The order of the steps is what makes a replacement safe. The contents reach the disk before the
// rename, or a crash could leave the name on an empty file. The directory is opened first, so that
// only its sync can fail once the old file is gone.
#include "io/backend/replace_file.hpp"

#include "io/backend/kernel.hpp"
#include "io/backend/unique_fd.hpp"

#include <sys/stat.h>
#include <sys/xattr.h>

#include <atomic>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <optional>

namespace forkline::detail {
namespace {

/// How often a step is tried that fails only if another process changes the same name meanwhile.
constexpr int max_attempts = 100;

constexpr const char* acl_attribute = "system.posix_acl_access";
/// Linux allows no larger extended attribute.
constexpr std::size_t max_acl_bytes = 65536;

struct destination {
  std::filesystem::path path;      // Its last part is not a symbolic link.
  std::optional<struct stat> old;  // It is empty if there is no such file yet.
};

result<destination> find_destination(const std::string& path) {
  struct stat named{};
  if (::lstat(path.c_str(), &named) < 0) {
    if (errno != ENOENT || path.empty()) return errno_code(errno);
    return destination{path, std::nullopt};
  }
  if (!S_ISLNK(named.st_mode)) return destination{path, named};

  // The kernel must agree on where the link leads, because it refuses to follow one that another
  // user has planted in a directory such as /tmp. canonical() knows no such rule.
  for (int attempt = 0; attempt != max_attempts; ++attempt) {
    if (::stat(path.c_str(), &named) < 0) return errno_code(errno);
    if (!S_ISREG(named.st_mode)) return destination{path, named};  // The caller refuses it.
    std::error_code error;
    std::filesystem::path target = std::filesystem::canonical(path, error);
    if (error) return errno_code(error.value());
    struct stat found{};
    if (::lstat(target.c_str(), &found) < 0) return errno_code(errno);
    if (found.st_dev == named.st_dev && found.st_ino == named.st_ino) {
      return destination{std::move(target), found};
    }
  }
  return errno_code(EAGAIN);
}

result<> write_contents(int fd, const_buffer contents) noexcept {
  for (std::size_t done = 0; done != contents.size();) {
    const ssize_t count =
        ::pwrite(fd, contents.data() + done, contents.size() - done, static_cast<off_t>(done));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) return errno_code(count < 0 ? errno : EIO);
    done += static_cast<std::size_t>(count);
  }
  return {};
}

result<> sync_to_disk(int fd) noexcept {
  while (::fsync(fd) < 0) {
    if (errno != EINTR) return errno_code(errno);
  }
  return {};
}

/// In a file with an access control list, the group's bits of the mode are the list's upper bound.
/// So the mode without the list would give the group more than it had.
result<> copy_acl(const std::filesystem::path& from, int fd) {
  std::string acl(max_acl_bytes, '\0');
  const ssize_t size = ::lgetxattr(from.c_str(), acl_attribute, acl.data(), acl.size());
  if (size >= 0) {
    return status_of(::fsetxattr(fd, acl_attribute, acl.data(), static_cast<std::size_t>(size), 0));
  }
  if (errno == ENOTSUP) return {};
  if (errno != ENODATA && errno != ENOENT) return errno_code(errno);
  // The new file may have inherited a list from its directory.
  if (::fremovexattr(fd, acl_attribute) == 0 || errno == ENODATA || errno == ENOTSUP) return {};
  return errno_code(errno);
}

/// Call this after writing, which would clear the set-id bits.
result<> copy_access(const std::filesystem::path& from, const struct stat& old, int fd) {
  // Rights that the old owner or group had must not pass to another.
  mode_t mode = old.st_mode & ~S_IFMT;
  if (::fchown(fd, static_cast<uid_t>(-1), old.st_gid) < 0) {
    const mode_t as_others = (mode & S_IRWXO) << 3;
    mode &= ~(S_ISGID | S_IRWXG) | as_others;
  }
  if (::fchown(fd, old.st_uid, static_cast<gid_t>(-1)) < 0) mode &= ~S_ISUID;
  if (const result<> copied = copy_acl(from, fd); !copied) return copied;
  return status_of(::fchmod(fd, mode));
}

/// A new file in a directory, which it borrows. Unless it is committed, it is removed again.
class temporary_file {
public:
  explicit temporary_file(int directory) noexcept : directory_(directory) {}
  temporary_file(const temporary_file&) = delete;
  temporary_file& operator=(const temporary_file&) = delete;
  ~temporary_file() {
    file_ = unique_fd();
    if (!name_.empty()) ::unlinkat(directory_, name_.c_str(), 0);
  }

  [[nodiscard]] int fd() const noexcept { return file_.get(); }

  result<> create(mode_t mode) {
    for (int attempt = 0; attempt != max_attempts; ++attempt) {
      std::string name = next_name();
      const int fd =
          ::openat(directory_, name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
      if (fd >= 0) {
        file_ = unique_fd(fd);
        name_ = std::move(name);
        return {};
      }
      if (errno != EEXIST && errno != EINTR) break;
    }
    return errno_code(errno);
  }

  /// Syncs and closes the file, and gives it its final name.
  result<> commit(const std::filesystem::path& name) {
    if (const result<> synced = sync_to_disk(fd()); !synced) return synced;
    // A network file system may report a lack of space only here.
    if (::close(file_.release()) < 0 && errno != EINTR) return errno_code(errno);
    if (::renameat(directory_, name_.c_str(), directory_, name.c_str()) < 0) {
      return errno_code(errno);
    }
    name_.clear();
    return {};
  }

private:
  /// The final name is no part of this one, because it may be as long as a name can be.
  static std::string next_name() {
    static constinit std::atomic<unsigned> count{0};
    const auto time = std::chrono::system_clock::now().time_since_epoch().count();
    return std::string(".forkline-")
        .append(std::to_string(time))
        .append("-")
        .append(std::to_string(count++))
        .append(".tmp");
  }

  int directory_;
  unique_fd file_;
  std::string name_;
};

}  // namespace

result<> replace_durably(const std::string& path, const_buffer contents, mode_t mode) {
  const result<destination> found = find_destination(path);
  if (!found) return found.error();
  const auto& [target, old] = *found;
  if (!target.has_filename() || (old && S_ISDIR(old->st_mode))) return errno_code(EISDIR);
  if (old && !S_ISREG(old->st_mode)) return errno_code(ENOTSUP);

  const std::filesystem::path parent = target.has_parent_path() ? target.parent_path() : ".";
  const unique_fd directory(::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory) return errno_code(errno);

  temporary_file next(directory.get());
  // Nobody else may open the file before it has the old one's permissions.
  result<> done = next.create(old ? S_IRUSR | S_IWUSR : mode);
  if (done) done = write_contents(next.fd(), contents);
  if (done && old) done = copy_access(target, *old, next.fd());
  if (done) done = next.commit(target.filename());
  if (!done) return done;

  done = sync_to_disk(directory.get());
  // EINVAL comes from a file system that has no way to sync a directory.
  return done.error() == std::errc::invalid_argument ? result<>() : done;
}

}  // namespace forkline::detail
