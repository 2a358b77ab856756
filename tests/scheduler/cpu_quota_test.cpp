#include "runtime/scheduler/cpu_quota.hpp"

#include <forkline/errors.hpp>

#include <doctest/doctest.h>

#include <sched.h>
#include <sys/stat.h>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include "tests/support/death.hpp"

namespace {

using forkline::detail::cgroup_cpu_limit;
using forkline::detail::default_worker_count;

constexpr const char* v2_mounts =
    "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "30 22 0:26 / /cg rw,nosuid shared:4 master:1 - cgroup2 cgroup2 rw\n";

class fake_root {
public:
  fake_root(const char* memberships, const char* mounts) {
    REQUIRE(::mkdtemp(path_.data()) != nullptr);
    created_.push_back(path_);
    write("/proc/self/cgroup", memberships);
    write("/proc/self/mountinfo", mounts);
  }
  ~fake_root() {
    for (; !created_.empty(); created_.pop_back()) std::remove(created_.back().c_str());
  }

  void write(const std::string& name, const char* text) {
    for (auto end = name.find('/', 1); end != std::string::npos; end = name.find('/', end + 1)) {
      const std::string directory = path_ + name.substr(0, end);
      if (::mkdir(directory.c_str(), 0700) == 0) created_.push_back(directory);
    }
    std::FILE* file = std::fopen(created_.emplace_back(path_ + name).c_str(), "w");
    REQUIRE(file != nullptr);
    std::fputs(text, file);
    std::fclose(file);
  }

  const std::string& path() const { return path_; }
  std::size_t limit_or_zero() const { return cgroup_cpu_limit(path_).value_or(0); }

private:
  std::string path_ = "/tmp/forkline-cgroup-XXXXXX";
  std::vector<std::string> created_;
};

// Runs in a child process, which may change its environment and affinity. The result is the number
// of workers, or the error.
std::string workers_with(const char* setting, const fake_root& root, bool one_cpu = false) {
  const auto body = [&] {
    setting != nullptr ? ::setenv("FORKLINE_WORKERS", setting, 1) : ::unsetenv("FORKLINE_WORKERS");
    if (one_cpu) {
      cpu_set_t mask{};
      CPU_SET(::sched_getcpu(), &mask);
      ::sched_setaffinity(0, sizeof mask, &mask);
    }
    try {
      std::fprintf(stderr, "%zu", default_worker_count(root.path()));
    } catch (const forkline::usage_error& error) {
      std::fputs(error.what(), stderr);
    }
  };
  return forkline::testing::run_in_child(body).stderr_text;
}

}  // namespace

TEST_CASE("a cgroup v2 quota is rounded up to whole CPUs") {
  fake_root root("0::/\n", v2_mounts);
  root.write("/cg/cpu.max", "200000 100000\n");
  CHECK(root.limit_or_zero() == 2);
  root.write("/cg/cpu.max", "250000 100000\n");
  CHECK(root.limit_or_zero() == 3);
  root.write("/cg/cpu.max", "1000 100000\n");
  CHECK(root.limit_or_zero() == 1);
}

TEST_CASE("the tightest quota among nested cgroups wins") {
  fake_root root("0::/a/b:c/d\n", v2_mounts);
  root.write("/cg/a/cpu.max", "800000 100000\n");
  root.write("/cg/a/b:c/cpu.max", "200000 100000\n");
  root.write("/cg/a/b:c/d/cpu.max", "400000 100000\n");
  root.write("/cg/other/cpu.max", "100000 100000\n");
  CHECK(root.limit_or_zero() == 2);
}

TEST_CASE("a cgroup v1 quota is found beside cpuset and an empty v2 hierarchy") {
  fake_root root("5:cpuset:/x\n4:cpu,cpuacct:/a/b\n0::/\n",
                 "30 22 0:26 / /cg/unified rw - cgroup2 cgroup2 rw\n"
                 "31 22 0:27 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
                 "32 22 0:28 / /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n");
  root.write("/cg/cpu/a/b/cpu.cfs_quota_us", "-1\n");
  root.write("/cg/cpu/a/b/cpu.cfs_period_us", "100000\n");
  CHECK(root.limit_or_zero() == 0);
  root.write("/cg/cpu/a/cpu.cfs_quota_us", "100000\n");
  root.write("/cg/cpu/a/cpu.cfs_period_us", "50000\n");
  CHECK(root.limit_or_zero() == 2);
}

TEST_CASE("a container's mount of its own cgroup applies to that cgroup only") {
  fake_root root("0::/pod/one\n", "30 22 0:26 /pod/one /my\\040cg rw - cgroup2 cgroup2 rw\n");
  root.write("/my cg/cpu.max", "200000 100000\n");
  CHECK(root.limit_or_zero() == 2);
  for (const char* elsewhere : {"0::/pod/one2\n", "0::/pod\n", "0::/pod/one/../two\n"}) {
    root.write("/proc/self/cgroup", elsewhere);
    CHECK(root.limit_or_zero() == 0);
  }
}

TEST_CASE("an absent, unlimited or malformed quota is no limit") {
  CHECK_FALSE(cgroup_cpu_limit("/nonexistent").has_value());
  fake_root root("0::/\n", v2_mounts);
  for (const char* text : {"max 100000\n", "", "100000\n", "100000 0\n", "1x 1\n"}) {
    root.write("/cg/cpu.max", text);
    CHECK(root.limit_or_zero() == 0);
  }
}

TEST_CASE("the default worker count is the smaller of affinity and quota") {
  fake_root root("0::/\n", v2_mounts);
  cpu_set_t mask{};
  REQUIRE(::sched_getaffinity(0, sizeof mask, &mask) == 0);
  CHECK(workers_with(nullptr, root) == std::to_string(CPU_COUNT(&mask)));
  root.write("/cg/cpu.max", "6400000 100000\n");
  CHECK(workers_with(nullptr, root, true) == "1");
  root.write("/cg/cpu.max", "100000 100000\n");
  CHECK(workers_with(nullptr, root) == "1");
  CHECK(workers_with("", root) == "1");
}

TEST_CASE("FORKLINE_WORKERS overrides the quota, and a bad value is named") {
  fake_root root("0::/\n", v2_mounts);
  root.write("/cg/cpu.max", "100000 100000\n");
  CHECK(workers_with("8", root) == "8");
  CHECK(workers_with("1024", root) == "1024");
  for (const std::string bad : {"0", "-1", "1025", "two", "2x", " 2", "99999999999999999999999"}) {
    CHECK(workers_with(bad.c_str(), root).starts_with("FORKLINE_WORKERS is \"" + bad + '"'));
  }
}
