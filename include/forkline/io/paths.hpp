// Renaming, removing, listing and replacing files, without blocking a worker.
//
// Any task may await these functions, and they borrow nothing. Each runs as one job on the blocking
// pool. Cancellation drops a job that has not started. Otherwise it waits for the job and delivers
// its result, so a call that ends as cancelled or timed out has changed nothing. A path that holds
// a zero byte fails with EINVAL.
//
// The names differ from those of <cstdio> and <filesystem> on purpose. Under
// `using namespace forkline`, an overload of remove() or rename() would capture calls to those.
#pragma once

#include <forkline/io/path_info.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <string>
#include <vector>

namespace forkline {

/// Gives a file or directory another name, atomically replacing what had that name. It follows no
/// final symbolic link, does not sync, and fails with EXDEV between two file systems.
task<result<>> rename_path(std::string from, std::string to);

/// Removes a file, a symbolic link or an empty directory.
task<result<>> remove_path(std::string path);

/// Removes `path` and all that is under it, and succeeds if it does not exist. Symbolic links are
/// removed, not followed. It stops at the first error, and holds a descriptor for each level of
/// depth. It fails with EINVAL if `path` is empty, is the root, or ends in "." or "..".
task<result<>> remove_tree(std::string path);

/// Makes one directory with `permissions`, less the umask. It fails with EEXIST if the name is
/// taken.
task<result<>> make_directory(std::string path, unsigned permissions = 0777);

/// Makes a directory and its missing parents, each with `permissions`, less the umask. It succeeds
/// if the directory exists. After an error, the parents that it has made remain.
task<result<>> make_directories(std::string path, unsigned permissions = 0777);

/// The default limit of list_directory(). So many entries take 40 to 300 MB, by the length of their
/// names.
inline constexpr std::size_t default_listing_limit = 1'000'000;

/// Yields a directory's entries without "." and "..", sorted by the bytes of their names. It fails
/// with errc::too_large if there are more than `limit`.
task<result<std::vector<listed_entry>>> list_directory(std::string path,
                                                       std::size_t limit = default_listing_limit);

/// Describes the file that `path` leads to, as stat() does.
task<result<path_info>> path_status(std::string path);

/// Like path_status(), but describes a final symbolic link itself, as lstat() does.
task<result<path_info>> link_status(std::string path);

/// Creates or replaces a file so that a reader, or the machine after a crash, finds either all of
/// the old contents or all of the new. On success the new contents are on the disk. It writes and
/// syncs a temporary file in the same directory, renames that, and syncs the directory.
///
/// A new file gets `permissions`, less the umask. An existing one keeps its permissions and access
/// control list, and also its owner and group where this process may set those. A symbolic link is
/// followed and stays, and one that leads nowhere fails with ENOENT. A directory fails with EISDIR,
/// and any other file that is not a regular one with ENOTSUP.
///
/// An error leaves the old file whole, and no temporary file. The exception is an error in syncing
/// the directory: the new file is then in place, but may not survive a crash.
task<result<>> replace_file(std::string path, std::string contents, unsigned permissions = 0666);

}  // namespace forkline
