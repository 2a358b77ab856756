// sysfs describes a core or a cache by the list of the CPUs that share it, such as "0-3,64-67". The
// list is in ascending order, so its first number identifies it, and the rest need not be parsed.
#include "runtime/base/topology.hpp"

#include "runtime/base/unique_directory.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <charconv>
#include <memory>
#include <optional>
#include <string_view>
#include <tuple>

namespace forkline::detail {
namespace {

/// It is set once and never freed, because a worker may outlive any static object.
constinit std::atomic<const topology*> loaded{nullptr};

std::optional<unsigned> leading_cpu(std::string_view text) {
  unsigned cpu = 0;
  const auto parsed = std::from_chars(text.data(), text.data() + text.size(), cpu);
  if (parsed.ec != std::errc() || cpu >= cpu_mask::max_cpus) return std::nullopt;
  return cpu;
}

/// Returns 1 more than the first CPU that the file lists, or 0 if it cannot be read.
unsigned identify_list(const std::string& path) {
  const int fd = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return 0;
  std::array<char, 16> text{};
  const ssize_t size = ::read(fd, text.data(), text.size());
  ::close(fd);
  const auto first = leading_cpu({text.data(), size < 0 ? 0 : static_cast<std::size_t>(size)});
  return first ? *first + 1 : 0;
}

/// A CPU's caches are numbered from the first level to the last.
unsigned identify_last_cache(const std::string& cpu_directory) {
  const auto cache = [&](unsigned index) {
    return cpu_directory + "/cache/index" + std::to_string(index);
  };
  unsigned last = 0;
  while (::access(cache(last + 1).c_str(), F_OK) == 0) ++last;
  return identify_list(cache(last) + "/shared_cpu_list");
}

void load_topology() {
  // Threads that race here each read sysfs. A lock could be left held in the child of a fork().
  // Acquire and release: the pointer publishes the table.
  if (loaded.load(std::memory_order_acquire) != nullptr) return;
  auto fresh = std::make_unique<const topology>();
  const topology* none = nullptr;
  if (loaded.compare_exchange_strong(none, fresh.get(), std::memory_order_acq_rel)) {
    [[maybe_unused]] const topology* kept_for_ever = fresh.release();
  }
}

}  // namespace

topology::topology(const std::string& root) {
  const std::string directory = root + "/sys/devices/system/cpu/";
  const unique_directory listing(::opendir(directory.c_str()));
  if (listing == nullptr) return;
  while (const dirent* entry = ::readdir(listing.get())) {
    const std::string_view name = entry->d_name;
    const auto cpu = name.starts_with("cpu") ? leading_cpu(name.substr(3)) : std::nullopt;
    if (!cpu) continue;
    if (*cpu >= cpus_.size()) cpus_.resize(*cpu + 1);
    const std::string own = directory + entry->d_name;
    cpus_[*cpu] = {.core = identify_list(own + "/topology/thread_siblings_list"),
                   .cache = identify_last_cache(own)};
  }
}

std::vector<unsigned> topology::in_worker_order(const cpu_mask& allowed) const {
  std::vector<unsigned> taken_of_core(cpu_mask::max_cpus + 1);
  std::vector<std::tuple<unsigned, unsigned, unsigned>> ranked;  // Round, cache and CPU.
  for (unsigned cpu = 0; cpu < cpu_mask::max_cpus; ++cpu) {
    if (!allowed.has(cpu)) continue;
    const unsigned core = cpu < cpus_.size() ? cpus_[cpu].core : 0;
    ranked.emplace_back(core == 0 ? 0 : taken_of_core[core]++, cache_of(cpu), cpu);
  }
  std::ranges::sort(ranked);
  std::vector<unsigned> order;
  order.reserve(ranked.size());
  for (const auto& [round, cache, cpu] : ranked) order.push_back(cpu);
  return order;
}

unsigned cache_of_calling_thread() noexcept {
  const topology* machine = loaded.load(std::memory_order_acquire);  // Pairs with load_topology().
  // A failure is -1, which becomes a CPU that is not in the table.
  return machine == nullptr ? 0 : machine->cache_of(static_cast<unsigned>(::sched_getcpu()));
}

std::vector<unsigned> cpus_for_workers() {
  load_topology();
  return loaded.load(std::memory_order_acquire)->in_worker_order(cpu_mask::of_calling_thread());
}

int pin_calling_thread(unsigned cpu) noexcept {
  cpu_mask only;
  only.add(cpu);
  return only.apply_to_calling_thread();
}

}  // namespace forkline::detail
