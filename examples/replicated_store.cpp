// Tests a store with three replicas under crashes, partitions and disk faults, in simulation.
//
//   replicated_store                     passes 10,000 seeds
//   replicated_store --ack-before-sync   finds the bug, shrinks it and tells its story
#include <forkline/explore.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/when_all.hpp>

#include "replicated/client.hpp"
#include "replicated/replica.hpp"

#include <charconv>
#include <chrono>
#include <cstdint>
#include <iostream>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace {

using namespace std::chrono_literals;
using forkline::task;
namespace simulated = forkline::simulated;

using promises = std::map<std::string, std::string>;

task<> write_values(replicated::client& store, promises& acknowledged) {
  for (int number = 1; number <= 8; ++number) {
    co_await forkline::sleep_for(100ms);
    const std::string key = "key" + std::to_string(number);
    const std::string value = "value" + std::to_string(number);
    const bool is_stored = co_await store.put(key, value);
    if (!is_stored) continue;
    acknowledged[key] = value;
    simulated::note("the store has acknowledged " + key);
  }
}

task<> check_values(replicated::client& store, const promises& acknowledged) {
  for (const auto& [key, value] : acknowledged) {
    const std::optional<std::string> found = co_await store.get(key);
    if (!found) throw std::runtime_error("the store has not recovered");
    if (found != value) throw std::runtime_error(key + " was acknowledged, and is lost");
  }
}

/// What the store has acknowledged must survive, and be found with any one replica out of reach.
task<> keeps_its_promises(bool acks_before_sync) {
  const replicated::replica_options options{.acks_before_sync = acks_before_sync};
  std::vector<simulated::host> replicas;
  for (const char* name : {"a", "b", "c"}) {
    replicas.emplace_back(simulated::host_options{.name = name}, replicated::run_replica, options);
  }

  replicated::client store({"a:7000", "b:7000", "c:7000"});
  promises acknowledged;
  co_await forkline::when_all(write_values(store, acknowledged),
                              simulated::chaos({.length = 1s, .longest_outage = 400ms}));

  co_await forkline::sleep_for(6s);  // Requests that hung have timed out by then.
  for (const simulated::host& missing : replicas) {
    simulated::cut(simulated::this_host(), missing);
    co_await check_values(store, acknowledged);
    simulated::heal(simulated::this_host(), missing);
  }
}

bool parse_count(std::string_view text, std::uint64_t& count) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  return error == std::errc() && end == text.end() && count != 0;
}

}  // namespace

int main(int argc, char** argv) {
  bool acks_before_sync = false;
  std::uint64_t seeds = 10'000;
  for (int at = 1; at < argc; ++at) {
    const std::string_view word = argv[at];
    if (word == "--ack-before-sync") {
      acks_before_sync = true;
    } else if (word == "--seeds" && at + 1 < argc && parse_count(argv[at + 1], seeds)) {
      ++at;
    } else {
      std::cerr << "usage: replicated_store [--ack-before-sync] [--seeds COUNT]\n";
      return 2;
    }
  }
  const auto failure = forkline::explore({.seeds = {.count = seeds}, .threads = 0},
                                         [=] { return keeps_its_promises(acks_before_sync); });
  if (!failure) std::cout << "all " << seeds << " seeds pass\n";
  return failure ? 1 : 0;
}
