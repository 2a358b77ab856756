#include "runtime/base/topology.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

using namespace forkline::detail;

namespace {

using cpu_list = std::vector<unsigned>;

class fake_sysfs {
public:
  fake_sysfs() { REQUIRE(::mkdtemp(root_.data()) != nullptr); }
  ~fake_sysfs() {
    std::error_code ignored;
    std::filesystem::remove_all(root_, ignored);
  }

  void write(const std::string& name, const std::string& text) const {
    const std::filesystem::path path = root_ + "/sys/devices/system/cpu/" + name;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  }

  /// The first two caches belong to the core.
  void add_cpu(unsigned cpu, const std::string& core, const std::string& last_cache) const {
    const std::string name = "cpu" + std::to_string(cpu);
    write(name + "/topology/thread_siblings_list", core);
    write(name + "/cache/index0/shared_cpu_list", core);
    write(name + "/cache/index1/shared_cpu_list", core);
    write(name + "/cache/index2/shared_cpu_list", last_cache);
  }

  topology read() const { return topology(root_); }

  cpu_list order_of(const cpu_list& allowed) const {
    cpu_mask mask;
    for (const unsigned cpu : allowed) mask.add(cpu);
    return read().in_worker_order(mask);
  }

private:
  std::string root_ = "/tmp/forkline-sysfs-XXXXXX";
};

}  // namespace

TEST_CASE("workers get whole cores first, and those of one cache together") {
  const fake_sysfs machine;  // Two sockets whose CPUs are numbered alternately.
  for (unsigned cpu = 0; cpu < 8; ++cpu) {
    machine.add_cpu(cpu, std::to_string(cpu % 4) + ',' + std::to_string((cpu % 4) + 4),
                    cpu % 2 == 0 ? "0,2,4,6" : "1,3,5,7");
  }
  CHECK(machine.order_of({0, 1, 2, 3, 4, 5, 6, 7}) == cpu_list{0, 2, 1, 3, 4, 6, 5, 7});
  CHECK(machine.order_of({0, 4, 5}) == cpu_list{0, 5, 4});
  const topology found = machine.read();
  CHECK(found.cache_of(0) != 0);
  CHECK(found.cache_of(0) == found.cache_of(6));
  CHECK(found.cache_of(1) == found.cache_of(7));
  CHECK(found.cache_of(0) != found.cache_of(1));
}

TEST_CASE("the topology may have gaps, cores of different sizes and more than 1024 CPUs") {
  const fake_sysfs machine;
  for (const unsigned cpu : {0U, 1U}) machine.add_cpu(cpu, "0-1", "0-2");
  machine.add_cpu(2, "2", "0-2");
  for (const unsigned cpu : {8190U, 8191U}) machine.add_cpu(cpu, "8190-8191", "8190-8191");
  CHECK(machine.order_of({0, 1, 2, 8190, 8191}) == cpu_list{0, 2, 8190, 1, 8191});
  CHECK(machine.read().cache_of(8191) == machine.read().cache_of(8190));
  CHECK(machine.read().cache_of(8191) != 0);
  CHECK(machine.read().cache_of(5) == 0);
}

TEST_CASE("a CPU that sysfs does not describe is a core with an unknown cache") {
  const fake_sysfs machine;
  CHECK(machine.order_of({3, 1, 2}) == cpu_list{1, 2, 3});
  machine.write("cpufreq/boost", "1");
  machine.write("cpu99999999999/online", "1");
  machine.write("cpu0/online", "0");
  machine.add_cpu(1, "", "");
  machine.add_cpu(2, "-1", "none");
  machine.add_cpu(3, "8192", "99999999999999999999999");
  CHECK(machine.order_of({0, 1, 2, 3}) == cpu_list{0, 1, 2, 3});
  for (const unsigned cpu : {0U, 1U, 2U, 3U, 4U, ~0U}) CHECK(machine.read().cache_of(cpu) == 0);
}

TEST_CASE("a thread can be pinned to each CPU that workers would get") {
  const cpu_list cpus = cpus_for_workers();
  CHECK(std::ssize(cpus) == CPU_COUNT_S(cpu_mask::bytes, cpu_mask::of_calling_thread().data()));
  const topology machine;
  std::thread([&] {
    for (const unsigned cpu : cpus) {
      CHECK(pin_calling_thread(cpu) == 0);
      CHECK(cpus_for_workers() == cpu_list{cpu});
      CHECK(cache_of_calling_thread() == machine.cache_of(cpu));
    }
    CHECK(pin_calling_thread(cpu_mask::max_cpus) == EINVAL);
  }).join();
}
