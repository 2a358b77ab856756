#include "io/simulated/disk/volume.hpp"

#include "io/simulated/machine.hpp"
#include "runtime/base/describe.hpp"
#include "runtime/base/escape.hpp"

#include <climits>

namespace forkline::detail {
namespace {

using role = story_event::role;

constexpr mode_t usual_umask = 022;
/// The date at which every simulation starts.
constexpr std::chrono::sys_days epoch = std::chrono::year(2030) / 1 / 1;

/// Moves `at` on by one part of a path.
result<> descend(location& at, std::string_view name) {
  if (!at.node) return errno_code(ENOENT);
  if (!at.node->is_directory()) return errno_code(ENOTDIR);
  if (name.size() > NAME_MAX) return errno_code(ENAMETOOLONG);
  at.name = name;
  if (at.is_entry()) {
    const auto found = at.node->entries.find(name);
    at.ancestors.push_back(at.node);
    at.node = found != at.node->entries.end() ? found->second : nullptr;
  } else if (name == ".." && !at.ancestors.empty()) {
    at.node = at.directory();
    at.ancestors.pop_back();
  }
  return {};
}

std::string describe(const lost_data& lost, const std::string& path) {
  std::string parts;
  const auto add = [&](const std::string& part) { parts += parts.empty() ? part : " and " + part; };
  const auto add_bytes = [&](std::uint64_t count, const char* kind) {
    if (count != 0) add(count_of(count, kind));
  };
  add_bytes(lost.unsynced_bytes, "unsynced byte");
  add_bytes(lost.bytes_of_failed_syncs, "unsuccessfully synced byte");
  if (lost.includes_resize) add("an unsynced resize");
  return "loses " + parts + " of " + quoted_text(path) + (lost.leaves_gap ? ", leaving a gap" : "");
}

}  // namespace

result<inode_ptr> location::existing() const {
  if (!node) return errno_code(ENOENT);
  if (has_final_slash && !node->is_directory()) return errno_code(ENOTDIR);
  return node;
}

volume::volume(machine& host) : host_(host), root_(make_node(path_kind::directory, 0755)) {
  const auto add = [&](inode& parent, const char* name, path_kind kind, mode_t mode) -> inode& {
    inode& made = *(parent.entries[name] = make_node(kind, mode));
    made.info.permissions = mode;
    hold(made);
    return made;
  };
  add(*root_, "tmp", path_kind::directory, 01777);
  add(add(*root_, "dev", path_kind::directory, 0755), "null", path_kind::character_device, 0666);
}

result<location> volume::locate(std::string_view path) const {
  if (path.empty()) return errno_code(ENOENT);
  if (path.size() >= PATH_MAX) return errno_code(ENAMETOOLONG);
  location at{.ancestors = {}, .name = {}, .has_final_slash = path.ends_with('/'), .node = root_};
  for (std::size_t end = 0, start; (start = path.find_first_not_of('/', end)) != path.npos;) {
    end = path.find('/', start);
    if (const result<> moved = descend(at, path.substr(start, end - start)); !moved) {
      return moved.error();
    }
  }
  return at;
}

result<inode_ptr> volume::find(std::string_view path) const {
  const result<location> where = locate(path);
  if (!where) return where.error();
  return where->existing();
}

void volume::touch(inode& node) const noexcept {
  const duration local = host_.surroundings().sim().elapsed() + host_.options.clock_offset;
  node.info.modified = epoch + std::chrono::floor<std::chrono::system_clock::duration>(
                                   std::chrono::nanoseconds(local.nanoseconds()));
}

inode_ptr volume::make_node(path_kind kind, mode_t mode) {
  auto made = std::make_shared<inode>();
  const mode_t allowed = kind == path_kind::directory ? 01777 : 07777;
  made->info = {.kind = kind,
                .permissions = mode & allowed & ~usual_umask,
                .device = 1,
                .inode = ++nodes_made_};
  touch(*made);
  return made;
}

result<inode_ptr> volume::create(const location& where, std::string_view path, path_kind kind,
                                 mode_t mode) {
  if (fails_to("create", path)) return errno_code(EIO);
  inode_ptr made = make_node(kind, mode);
  change_names({{where.directory(), where.name, made}}, "creation of " + quoted_text(path));
  return made;
}

void volume::exchange(binding& wanted) {
  const auto entry = wanted.directory->entries.try_emplace(wanted.name).first;
  entry->second.swap(wanted.node);
  if (wanted.node) release(*wanted.node);
  if (entry->second) {
    hold(*entry->second);
  } else {
    wanted.directory->entries.erase(entry);
  }
}

void volume::change_names(std::vector<binding> bindings, std::string what) {
  for (binding& each : bindings) {
    exchange(each);
    touch(*each.directory);
    each.directory->last_change = committed_ + uncommitted_.size() + 1;
  }
  uncommitted_.push_back({std::move(bindings), std::move(what)});
}

void volume::commit_names(std::uint64_t count) {
  for (; committed_ < count; ++committed_) uncommitted_.pop_front();
}

std::size_t volume::write(inode& file, std::uint64_t offset, std::string bytes) {
  const std::size_t room = std::max(host_.disk_conditions().capacity, used_bytes_) - used_bytes_;
  const std::size_t before = file.data.visible().stored();
  const std::size_t count = file.data.write(offset, std::move(bytes), room);
  used_bytes_ += file.data.visible().stored() - before;
  if (count != 0) touch(file);
  return count;
}

void volume::resize(inode& file, std::uint64_t size) {
  const std::size_t before = file.data.visible().stored();
  file.data.resize(size);
  used_bytes_ -= before - file.data.visible().stored();
  touch(file);
}

void volume::hold(inode& node) noexcept {
  if (node.holders++ == 0) used_bytes_ += node.data.visible().stored();
}

void volume::release(inode& node) noexcept {
  if (--node.holders == 0) used_bytes_ -= node.data.visible().stored();
}

bool volume::fails_to(const char* verb, std::string_view path) {
  if (errors_ == nullptr) errors_ = &host_.faults("disk errors");
  if (errors_->fault(host_.disk_conditions().errors) == 0) return false;
  host_.tell(role::fault, [&] {
    return std::string("fails to ") + verb + ' ' + quoted_text(path) + " with EIO";
  });
  return true;
}

void volume::tell_no_space(std::string_view path) const {
  host_.tell(role::fault, [&] { return "finds no space for " + quoted_text(path); });
}

void volume::tell(const char* verb, std::string_view path) const {
  host_.tell(role::action, [&] { return std::string(verb) + ' ' + quoted_text(path); });
}

void volume::lose_power() {
  lose_names();
  lose_data_under(*root_, "");
}

void volume::lose_names() {
  const std::size_t count = uncommitted_.size();
  if (count == 0) return;
  // Choice 0 keeps every change. Any other keeps one fewer than its number.
  const std::uint64_t choice = host_.faults("names").choose(count + 1, [&](seeded_random& random) {
    const std::uint64_t plain = random.below(3);
    return plain < 2 ? plain : 1 + random.below(count);
  });
  const std::size_t kept = choice == 0 ? count : choice - 1;
  for (std::size_t index = count; index-- != kept;) {
    for (binding& each : uncommitted_[index].before) exchange(each);
  }
  if (kept != count) {
    host_.tell(role::fault, [&] {
      const std::size_t later = count - kept - 1;
      std::string text = "loses the unsynced " + uncommitted_[kept].what;
      if (later == 0) return text;
      return text + ", and " + count_of(later, "later change") + " of names";
    });
  }
  commit_names(committed_ + count);
}

void volume::lose_data_under(inode& node, const std::string& path) {
  for (const auto& [name, child] : node.entries) lose_data_under(*child, path_in(path, name));
  node.listener.reset();
  if (node.data.is_durable()) return;
  release(node);  // Only its name holds it, so this recounts its space.
  const lost_data lost = node.data.lose_power(host_.faults("file " + path));
  hold(node);
  if (lost.unsynced_bytes != 0 || lost.bytes_of_failed_syncs != 0 || lost.includes_resize) {
    host_.tell(role::fault, [&] { return describe(lost, path); });
  }
}

}  // namespace forkline::detail
