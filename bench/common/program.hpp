// The command line and the output that every benchmark program has. See bench/README.md.
#pragma once

#include <algorithm>
#include <charconv>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace bench {

using number = std::uint64_t;
using clock = std::chrono::steady_clock;
using delays = std::vector<clock::duration>;

struct arguments {
  number threads;
  std::vector<number> sizes;

  number operator[](std::size_t index) const {
    if (index >= sizes.size()) throw std::invalid_argument("this workload needs more numbers");
    return sizes[index];
  }
};

struct workload {
  std::string_view name;
  void (*run)(const arguments&);
};

inline void report(const char* name, const std::string& value) {
  std::printf("%s %s\n", name, value.c_str());
  std::fflush(stdout);
}

inline void report(const char* name, number value) { report(name, std::to_string(value)); }

inline void report(const char* name, clock::duration span) {
  report(name, static_cast<number>(std::chrono::nanoseconds(span).count()));
}

inline void report_ratio(const char* name, double value) { report(name, std::to_string(value)); }

class stopwatch {
public:
  void stop() const { report("ns", clock::now() - start_); }
  void finish(number answer) const {
    stop();
    report("answer", answer);
  }

private:
  clock::time_point start_ = clock::now();
};

/// An early wake-up is not recorded. The reported count is then too low, so the run fails.
inline void record_delay(delays& all, clock::time_point due) {
  const clock::time_point present = clock::now();
  if (present >= due) all.push_back(present - due);
}

inline void report_delays(delays all) {
  std::ranges::sort(all);
  const auto percentile = [&](std::size_t rank) { return all.at((all.size() - 1) * rank / 100); };
  report("median", percentile(50));
  report("p99", percentile(99));
  report("worst", percentile(100));
  report("answer", all.size());
}

/// Reads a field of /proc/PROCESS/status, such as "VmRSS:".
inline number memory_bytes(std::string_view field, const std::string& process = "self") {
  std::ifstream status("/proc/" + process + "/status");
  number kib = 0;
  for (std::string word; status >> word;) {
    if (word == field && status >> kib) return kib * 1024;
  }
  throw std::runtime_error("cannot read the memory of process " + process);
}

/// A server runs for as long as its standard input is open, so it cannot outlive tools/bench.
inline void serve_until_input_ends(number port) {
  report("port", port);
  while (std::getchar() != EOF) {
  }
}

inline number parse_number(std::string_view word) {
  number value = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), value);
  if (error != std::errc() || end != word.end()) {
    throw std::invalid_argument("'" + std::string(word) + "' is not a number");
  }
  return value;
}

inline int run_program(int argc, char** argv, std::initializer_list<workload> workloads) try {
  for (const workload& each : workloads) {
    if (argc < 3 || each.name != argv[1]) continue;
    arguments given{parse_number(argv[2]), {}};
    if (given.threads == 0) throw std::invalid_argument("THREADS must be at least 1");
    for (int index = 3; index < argc; ++index) given.sizes.push_back(parse_number(argv[index]));
    each.run(given);
    return 0;
  }
  std::string names;
  for (const workload& each : workloads) names.append(" ").append(each.name);
  std::fprintf(stderr, "usage: %s WORKLOAD THREADS [NUMBER...]\nworkloads:%s\n", argv[0],
               names.c_str());
  return 2;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

}  // namespace bench
