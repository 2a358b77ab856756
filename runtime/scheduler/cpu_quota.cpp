// Reads the affinity mask and the cgroup CPU quota. The file formats are described in cgroups(7),
// and under mountinfo in proc(5).
#include "runtime/scheduler/cpu_quota.hpp"

#include <forkline/errors.hpp>

#include <sched.h>
#include <unistd.h>
#include <algorithm>
#include <array>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string_view>
#include <vector>

namespace forkline::detail {
namespace {

enum class cgroup_version { v1, v2 };

// Returns the file's text without its final newline, or an empty string if it cannot be read.
std::string read_kernel_file(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "re"),
                                                             std::fclose);
  std::string text;
  if (file == nullptr) return text;
  std::array<char, 4096> chunk;
  while (const std::size_t count = std::fread(chunk.data(), 1, chunk.size(), file.get())) {
    text.append(chunk.data(), count);
  }
  if (text.ends_with('\n')) text.pop_back();
  return text;
}

// Removes the text up to and including the first `separator`, and returns it without the separator.
// If there is no separator, it takes all the text.
std::string_view take_field(std::string_view& text, char separator) {
  const std::string_view field = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(field.size() + 1, text.size()));
  return field;
}

bool lists_cpu_controller(std::string_view names) {
  while (!names.empty()) {
    if (take_field(names, ',') == "cpu") return true;
  }
  return false;
}

std::optional<std::size_t> parse_positive(std::string_view text) {
  std::size_t number = 0;
  const char* const end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end || number == 0) return std::nullopt;
  return number;
}

// Decodes a path from mountinfo, which writes a space, tab, newline or backslash as an octal escape
// (\ooo). The root directory becomes "".
std::string decode_mount_path(std::string_view text) {
  std::string path;
  for (std::size_t i = 0; i < text.size(); ++i) {
    unsigned char byte = text[i];
    if (byte == '\\' && i + 3 < text.size()) {
      std::from_chars(&text[i + 1], &text[i + 1] + 3, byte, 8);
      i += 3;
    }
    path += static_cast<char>(byte);
  }
  return path == "/" ? "" : path;
}

// Returns this process's cgroup in the hierarchy of that version. Each line of /proc/self/cgroup
// has the form "id:controllers:path".
std::optional<std::string_view> own_cgroup(std::string_view lines, cgroup_version version) {
  while (!lines.empty()) {
    std::string_view line = take_field(lines, '\n');
    const std::string_view id = take_field(line, ':');
    const std::string_view controllers = take_field(line, ':');
    if (version == cgroup_version::v2 ? id == "0" : lists_cpu_controller(controllers)) return line;
  }
  return std::nullopt;
}

struct cgroup_mount {
  cgroup_version version;
  std::string cgroup;  // The cgroup that is mounted at `directory`.
  std::string directory;
};

// Parses a line of mountinfo, and returns nothing unless it is a cgroup mount that can hold a CPU
// quota. The form is "id parent device root directory options [tags] - type source
// superblock-options".
std::optional<cgroup_mount> parse_cpu_mount(std::string_view line) {
  for (int skipped = 0; skipped < 3; ++skipped) take_field(line, ' ');
  const std::string_view cgroup = take_field(line, ' ');
  const std::string_view directory = take_field(line, ' ');
  while (!line.empty() && take_field(line, ' ') != "-") {
  }
  const std::string_view type = take_field(line, ' ');
  take_field(line, ' ');
  const bool v1 = type == "cgroup" && lists_cpu_controller(line);
  if (!v1 && type != "cgroup2") return std::nullopt;
  return cgroup_mount{v1 ? cgroup_version::v1 : cgroup_version::v2, decode_mount_path(cgroup),
                      decode_mount_path(directory)};
}

// Returns the quota of one cgroup in whole CPUs. An unlimited quota is written "-1" in v1 and "max"
// in v2. Neither parses as a positive number, so the result is then empty.
std::optional<std::size_t> quota_in(const std::string& directory, cgroup_version version) {
  const std::string text = version == cgroup_version::v2
                               ? read_kernel_file(directory + "/cpu.max")
                               : read_kernel_file(directory + "/cpu.cfs_quota_us") + ' ' +
                                     read_kernel_file(directory + "/cpu.cfs_period_us");
  std::string_view fields = text;
  const auto quota = parse_positive(take_field(fields, ' '));
  const auto period = parse_positive(fields);
  if (!quota || !period) return std::nullopt;
  return ((*quota - 1) / *period) + 1;
}

// Returns the directories of `cgroup` and of those of its ancestors that `mount` makes visible.
std::vector<std::string> directories_of(std::string_view cgroup, const cgroup_mount& mount) {
  if (!cgroup.starts_with(mount.cgroup)) return {};
  cgroup.remove_prefix(mount.cgroup.size());
  if (!take_field(cgroup, '/').empty()) return {};  // Only a prefix of a name matched.
  std::vector<std::string> directories{mount.directory};
  while (!cgroup.empty()) {
    const std::string_view name = take_field(cgroup, '/');
    if (name == "..") return {};  // The cgroup is outside this process's cgroup namespace.
    directories.push_back(directories.back() + '/' + std::string(name));
  }
  return directories;
}

std::size_t affinity_cpu_count() {
  // sched_getaffinity() refuses a mask that is smaller than the kernel's, which has at most 8192
  // CPUs.
  std::array<cpu_set_t, 8192 / CPU_SETSIZE> mask{};
  if (::sched_getaffinity(0, sizeof mask, mask.data()) != 0) {
    return static_cast<std::size_t>(std::max(::sysconf(_SC_NPROCESSORS_ONLN), 1L));
  }
  return static_cast<std::size_t>(CPU_COUNT_S(sizeof mask, mask.data()));
}

}  // namespace

std::optional<std::size_t> cgroup_cpu_limit(const std::string& root) {
  const std::string memberships = read_kernel_file(root + "/proc/self/cgroup");
  const std::string mounts = read_kernel_file(root + "/proc/self/mountinfo");
  std::optional<std::size_t> tightest;
  for (std::string_view lines = mounts; !lines.empty();) {
    const auto mount = parse_cpu_mount(take_field(lines, '\n'));
    if (!mount) continue;
    const auto cgroup = own_cgroup(memberships, mount->version);
    if (!cgroup) continue;
    for (const std::string& directory : directories_of(*cgroup, *mount)) {
      const auto quota = quota_in(root + directory, mount->version);
      if (quota && (!tightest || *quota < *tightest)) tightest = quota;
    }
  }
  return tightest;
}

std::size_t default_worker_count(const std::string& root) {
  const char* const setting = std::getenv("FORKLINE_WORKERS");
  if (setting == nullptr || *setting == '\0') {
    const std::size_t quota = cgroup_cpu_limit(root).value_or(max_worker_count);
    return std::min({affinity_cpu_count(), quota, max_worker_count});
  }
  const auto count = parse_positive(setting);
  if (!count || *count > max_worker_count) {
    throw usage_error("FORKLINE_WORKERS is \"" + std::string(setting) +
                      "\": set it to a whole number from 1 to " + std::to_string(max_worker_count) +
                      ", or unset it to use the CPUs available");
  }
  return *count;
}

}  // namespace forkline::detail
