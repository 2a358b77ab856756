// The tree of a simulated disk, its free space and its faults.
//
// Changes of names go into one journal, as on ext4 and XFS. Syncing a directory commits the journal
// up to that directory's last change, and a crash undoes some of the newest changes that are not
// committed. So the names after a crash are ones that the tree has had, and it is still a tree. The
// contents of files have a fate of their own: see file_data.hpp.
#pragma once

#include "io/simulated/disk/file_data.hpp"

#include <forkline/io/path_info.hpp>
#include <forkline/result.hpp>

#include <sys/types.h>

#include <memory>
#include <vector>

namespace forkline::detail {

class machine;
struct inode;
using inode_ptr = std::shared_ptr<inode>;

struct inode {
  [[nodiscard]] bool is_directory() const noexcept { return info.kind == path_kind::directory; }
  [[nodiscard]] std::uint64_t size() const noexcept {
    return is_directory() ? 4096 : data.visible().size();
  }

  path_info info;        // Without the size.
  unsigned holders = 0;  // Its name and its descriptors. While it has any, it takes space.
  // Of a regular file.
  file_data data;
  // Of a directory.
  std::map<std::string, inode_ptr, std::less<>> entries;
  std::uint64_t last_change = 0;  // The length of the journal after the last change of `entries`.
  // Of a socket.
  std::weak_ptr<void> listener;
};

[[nodiscard]] inline std::string path_in(const std::string& directory, const std::string& name) {
  return directory + '/' + name;
}

/// Where a path leads.
struct location {
  [[nodiscard]] const inode_ptr& directory() const noexcept { return ancestors.back(); }
  /// Returns false for the root, "." and "..", which cannot be created, renamed or removed.
  [[nodiscard]] bool is_entry() const noexcept {
    return !name.empty() && name != "." && name != "..";
  }
  /// Returns `node`, or fails as stat() does.
  [[nodiscard]] result<inode_ptr> existing() const;

  std::vector<inode_ptr> ancestors;  // From the root down.
  std::string name;                  // The last part of the path.
  bool has_final_slash = false;
  inode_ptr node;  // Null if nothing has that name.
};

class volume {
public:
  explicit volume(machine& host);

  [[nodiscard]] machine& host() const noexcept { return host_; }

  /// Fails if the path is too long, or its directory cannot be reached.
  [[nodiscard]] result<location> locate(std::string_view path) const;
  /// Fails as stat() does.
  [[nodiscard]] result<inode_ptr> find(std::string_view path) const;

  /// Makes a node that has no name yet. It gets `mode`, less the umask.
  [[nodiscard]] inode_ptr make_node(path_kind kind, mode_t mode);
  /// Makes a node at `where`, which is free. It can fail only with EIO.
  [[nodiscard]] result<inode_ptr> create(const location& where, std::string_view path,
                                         path_kind kind, mode_t mode);

  /// One name in one directory, and what it is to refer to. That is null to remove it.
  struct binding {
    inode_ptr directory;
    std::string name;
    inode_ptr node;
  };
  /// Makes one atomic change. `what` is a phrase for the story, such as "the removal of x".
  void change_names(std::vector<binding> bindings, std::string what);
  /// Makes the first `count` changes of names durable.
  void commit_names(std::uint64_t count);

  /// Returns how many bytes there was room for.
  std::size_t write(inode& file, std::uint64_t offset, std::string bytes);
  void resize(inode& file, std::uint64_t size);
  void hold(inode& node) noexcept;
  void release(inode& node) noexcept;

  /// Draws whether a call fails with EIO, and tells it if so. `verb` is such as "read".
  [[nodiscard]] bool fails_to(const char* verb, std::string_view path);
  void tell_no_space(std::string_view path) const;
  /// Tells an action, such as "syncs", on `path`.
  void tell(const char* verb, std::string_view path) const;

  void lose_power();

private:
  struct name_change {
    std::vector<binding> before;
    std::string what;
  };

  void touch(inode& node) const noexcept;
  /// Carries out `wanted`, and leaves in it the binding that undoes that.
  void exchange(binding& wanted);
  void lose_names();
  void lose_data_under(inode& node, const std::string& path);

  machine& host_;
  choice_stream* errors_ = nullptr;
  std::uint64_t nodes_made_ = 0;
  std::size_t used_bytes_ = 0;
  inode_ptr root_;
  std::deque<name_change> uncommitted_;
  std::uint64_t committed_ = 0;
};

}  // namespace forkline::detail
