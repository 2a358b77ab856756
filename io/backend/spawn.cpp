#include "io/backend/spawn.hpp"

#include "io/backend/file_calls.hpp"
#include "io/backend/reopen.hpp"
#include "io/backend/unique_fd.hpp"
#include "runtime/base/thread.hpp"

#include <spawn.h>
#include <sys/stat.h>

#include <csignal>

namespace forkline::detail {
namespace {

std::vector<char*> pointers_to(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& each : strings) pointers.push_back(const_cast<char*>(each.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

bool can_reopen(int fd, mode_t type) noexcept {
  return S_ISFIFO(type) || (::isatty(fd) == 1 && !is_terminal_master(fd));
}

bool is_listener(int fd) noexcept {
  int value = 0;
  socklen_t size = sizeof value;
  return ::getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &value, &size) == 0 && value != 0;
}

/// Ordinary programs fail if a standard stream is non-blocking. A duplicate shares that flag with
/// the original, so a pipe or a terminal is opened anew where /proc allows. For a connected socket
/// the flag is cleared, which does no harm, because forkline passes MSG_DONTWAIT. accept() has no
/// such option, so a listener keeps the flag. Returns false, and sets errno, on failure.
bool make_blocking(unique_fd& stream) noexcept {
  const int flags = ::fcntl(stream.get(), F_GETFL);
  struct stat status{};
  if (flags < 0 || ::fstat(stream.get(), &status) != 0) return false;
  if ((flags & O_NONBLOCK) == 0 || is_listener(stream.get())) return true;
  if (can_reopen(stream.get(), status.st_mode)) {
    const descriptor_path path = path_of(stream.get());
    // O_NONBLOCK keeps open() from waiting for the other end of a FIFO.
    const int mode = (flags & O_ACCMODE) | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    const unique_fd fresh(::open(path.data(), mode));
    if (!fresh && (errno == EMFILE || errno == ENFILE || errno == ENOMEM)) return false;
    if (fresh && ::dup3(fresh.get(), stream.get(), O_CLOEXEC) < 0) return false;
  }
  return ::fcntl(stream.get(), F_SETFL, flags & ~O_NONBLOCK) == 0;
}

/// Describes what the child does between its creation and exec. The members return 0 or an errno.
class spawn_plan {
public:
  spawn_plan(io_system& kernel, bool own_group) noexcept : kernel_(kernel) {
    ::posix_spawn_file_actions_init(&actions_);
    ::posix_spawnattr_init(&attributes_);
    sigset_t signals;
    sigemptyset(&signals);
    ::posix_spawnattr_setsigmask(&attributes_, &signals);
    // Servers often ignore these two, but pipelines and programs with children depend on them.
    sigaddset(&signals, SIGPIPE);
    sigaddset(&signals, SIGCHLD);
    ::posix_spawnattr_setsigdefault(&attributes_, &signals);
    ::posix_spawnattr_setflags(&attributes_, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                                 (own_group ? POSIX_SPAWN_SETPGROUP : 0));
  }
  spawn_plan(const spawn_plan&) = delete;
  spawn_plan& operator=(const spawn_plan&) = delete;
  ~spawn_plan() {
    ::posix_spawnattr_destroy(&attributes_);
    ::posix_spawn_file_actions_destroy(&actions_);
  }

  /// Call this in the order of the child's descriptors. If it makes a pipe, `ours` receives this
  /// process's end.
  int redirect(int standard, const redirection& to, io_handle& ours) noexcept {
    if (const int* const fd = std::get_if<int>(&to)) return give(standard, *fd);
    switch (*std::get_if<stdio>(&to)) {
      case stdio::null:
        return ::posix_spawn_file_actions_addopen(&actions_, standard, "/dev/null", O_RDWR, 0);
      case stdio::pipe:
        return give_pipe(standard, ours);
      case stdio::same_as_output:
        return ::posix_spawn_file_actions_adddup2(&actions_, STDOUT_FILENO, standard);
      case stdio::inherit:
        break;
    }
    return 0;
  }

  int change_directory(const std::string& path) noexcept {
    return path.empty() ? 0 : ::posix_spawn_file_actions_addchdir_np(&actions_, path.c_str());
  }

  int run(pid_t& id, char* const* arguments, char* const* environment) const noexcept {
    const unpinned while_starting;
    const auto start = [&] {
      return ::posix_spawnp(&id, arguments[0], &actions_, &attributes_, arguments, environment);
    };
    if (const int error = start(); error != ETXTBSY) return error;
    finish_closing_files();  // The program may be a large file that was only just written.
    return start();
  }

private:
  /// It redirects from a duplicate, so that no redirection overwrites the source of a later one.
  int give(int standard, int fd) noexcept {
    unique_fd& source = sources_[standard] = unique_fd(duplicate_above_standard(fd));
    if (!source || !make_blocking(source)) return errno;
    return ::posix_spawn_file_actions_adddup2(&actions_, source.get(), standard);
  }

  /// Only our end is non-blocking.
  int give_pipe(int standard, io_handle& ours) noexcept {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) < 0) return errno;
    if (standard == STDIN_FILENO) std::swap(ends[0], ends[1]);
    const unique_fd given(ends[1]);
    result<io_handle> kept = io_handle::own(kernel_, ends[0], descriptor_kind::nonblocking);
    if (!kept) return kept.error().value();
    ours = *std::move(kept);
    if (!make_nonblocking(ends[0])) return errno;
    return give(standard, given.get());
  }

  io_system& kernel_;
  posix_spawn_file_actions_t actions_{};
  posix_spawnattr_t attributes_{};
  std::array<unique_fd, 3> sources_;
};

}  // namespace

result<pid_t> spawn_program(io_system& kernel, const std::vector<std::string>& arguments,
                            const process_options& options, std::array<io_handle, 3>& pipes) {
  const std::vector<char*> argument_list = pointers_to(arguments);
  std::vector<char*> variables;
  if (options.environment) variables = pointers_to(*options.environment);

  pid_t id = -1;
  spawn_plan plan(kernel, options.own_group);
  int error = plan.redirect(STDIN_FILENO, options.input, pipes[0]);
  if (error == 0) error = plan.redirect(STDOUT_FILENO, options.output, pipes[1]);
  if (error == 0) error = plan.redirect(STDERR_FILENO, options.error, pipes[2]);
  if (error == 0) error = plan.change_directory(options.directory);
  if (error == 0) {
    error = plan.run(id, argument_list.data(), variables.empty() ? environ : variables.data());
  }
  if (error != 0) return errno_code(error);
  return id;
}

}  // namespace forkline::detail
