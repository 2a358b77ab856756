#include "io/simulated/disk/disk_paths.hpp"

#include "io/simulated/disk/volume.hpp"
#include "io/simulated/machine.hpp"
#include "runtime/base/escape.hpp"

#include <algorithm>

namespace forkline::detail {
namespace {

bool is_under(const location& inner, const inode_ptr& outer) {
  return std::ranges::find(inner.ancestors, outer) != inner.ancestors.end();
}

/// Returns the errno with which Linux refuses a rename, or 0. The order of the checks is its own.
int refusal_of_rename(const location& from, const location& to) {
  if (!from.is_entry() || !to.is_entry()) return EBUSY;
  if (!from.node) return ENOENT;
  const bool moves_directory = from.node->is_directory();
  if (!moves_directory && (from.has_final_slash || to.has_final_slash)) return ENOTDIR;
  if (is_under(to, from.node)) return EINVAL;
  if (is_under(from, to.node)) return ENOTEMPTY;
  if (!to.node || to.node == from.node) return 0;
  if (moves_directory != to.node->is_directory()) return moves_directory ? ENOTDIR : EISDIR;
  return to.node->entries.empty() ? 0 : ENOTEMPTY;
}

/// Removes what is under the entry, and then the entry.
result<> remove_entry(volume& disk, const inode_ptr& directory, std::string name,
                      const std::string& path) {
  const inode_ptr node = directory->entries.at(name);
  while (!node->entries.empty()) {
    const std::string& first = node->entries.begin()->first;
    const result<> gone = remove_entry(disk, node, first, path_in(path, first));
    if (!gone) return gone;
  }
  if (disk.fails_to("remove", path)) return errno_code(EIO);
  disk.tell("removes", path);
  disk.change_names({{directory, std::move(name), nullptr}}, "removal of " + quoted_text(path));
  return {};
}

/// Writes and syncs a file that the caller holds.
result<> fill(volume& disk, inode& file, const std::string& path, std::string_view bytes) {
  if (disk.fails_to("write", path)) return errno_code(EIO);
  if (disk.write(file, 0, std::string(bytes)) != bytes.size()) {
    disk.tell_no_space(path);
    return errno_code(ENOSPC);
  }
  file.data.sync(file.data.changes());
  return {};
}

}  // namespace

void disk_paths::remove_stale_socket(const char* path, const_buffer) noexcept {
  const inode_ptr node = disk_.find(path).value_or(nullptr);
  if (node && node->info.kind == path_kind::socket && node->listener.expired()) {
    static_cast<void>(remove(path));
  }
}

result<> disk_paths::rename(const std::string& from, const std::string& to) {
  const result<location> source = disk_.locate(from);
  if (!source) return source.error();
  const result<location> target = disk_.locate(to);
  if (!target) return target.error();
  if (const int refusal = refusal_of_rename(*source, *target)) return errno_code(refusal);
  if (source->node == target->node) return {};
  if (disk_.fails_to("rename", from)) return errno_code(EIO);
  const std::string names = quoted_text(from) + " to " + quoted_text(to);
  disk_.host().tell(story_event::role::action, [&] { return "renames " + names; });
  disk_.change_names({{source->directory(), source->name, nullptr},
                      {target->directory(), target->name, source->node}},
                     "rename of " + names);
  return {};
}

result<> disk_paths::remove(const std::string& path) {
  const result<location> where = disk_.locate(path);
  if (!where) return where.error();
  if (where->name.empty()) return errno_code(EBUSY);
  if (where->name == ".") return errno_code(EINVAL);
  if (const result<inode_ptr> found = where->existing(); !found) return found.error();
  if (where->name == ".." || !where->node->entries.empty()) return errno_code(ENOTEMPTY);
  return remove_entry(disk_, where->directory(), where->name, path);
}

result<> disk_paths::remove_tree(const std::string& path) {
  const result<location> where = disk_.locate(path);
  if (!where && where.error() != std::errc::no_such_file_or_directory) return where.error();
  if (!where || !where->node) return {};
  return remove_entry(disk_, where->directory(), where->name, path);
}

result<> disk_paths::make_directory(const std::string& path, mode_t mode) {
  const result<location> where = disk_.locate(path);
  if (!where) return where.error();
  if (where->node) return errno_code(EEXIST);
  return disk_.create(*where, path, path_kind::directory, mode).error();
}

result<std::vector<listed_entry>> disk_paths::list(const std::string& path, std::size_t limit) {
  const result<inode_ptr> found = disk_.find(path);
  if (!found) return found.error();
  const inode& directory = **found;
  if (!directory.is_directory()) return errno_code(ENOTDIR);
  if (directory.entries.size() > limit) return errc::too_large;
  std::vector<listed_entry> entries;
  entries.reserve(directory.entries.size());
  for (const auto& [name, node] : directory.entries) entries.push_back({name, node->info.kind});
  return entries;
}

result<path_info> disk_paths::status(const std::string& path, final_link) {
  const result<inode_ptr> found = disk_.find(path);
  if (!found) return found.error();
  path_info info = (*found)->info;
  info.size = (*found)->size();
  return info;
}

result<> disk_paths::replace(const std::string& path, const_buffer contents, mode_t mode) {
  const result<inode_ptr> old = disk_.find(path);
  if (!old && old.error() != std::errc::no_such_file_or_directory) return old.error();
  if (path.ends_with('/') || (old && (*old)->is_directory())) return errno_code(EISDIR);
  if (old && (*old)->info.kind != path_kind::regular) return errno_code(ENOTSUP);
  const result<location> where = disk_.locate(path);
  if (!where) return where.error();

  const std::string_view bytes(reinterpret_cast<const char*>(contents.data()), contents.size());
  const inode_ptr next = disk_.make_node(path_kind::regular, mode);
  if (old) next->info.permissions = (*old)->info.permissions;
  disk_.hold(*next);
  const result<> filled = fill(disk_, *next, path, bytes);
  disk_.release(*next);
  if (!filled) return filled;

  const std::string name = quoted_text(path);
  disk_.host().tell(story_event::role::action, [&] { return "replaces " + name; }, bytes);
  disk_.change_names({{where->directory(), where->name, next}}, "replacement of " + name);
  if (disk_.fails_to("sync the directory of", path)) return errno_code(EIO);
  disk_.commit_names(where->directory()->last_change);
  return {};
}

}  // namespace forkline::detail
