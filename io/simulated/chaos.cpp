// chaos(): the seed injects faults.
//
// Each seed switches on only some kinds of fault, at rates of its own. A run with every kind at
// once seldom gets far enough to need the code that recovers from any one of them.
//
// Crashes, partitions and full disks begin and end at ticks. Each is one choice, which includes how
// many ticks it lasts, so shrinking removes a fault together with its repair. A host can also crash
// just before a write or a sync takes effect, which is a moment too short for a tick to hit.
#include "io/simulated/machine.hpp"
#include "io/simulated/net/network.hpp"

#include <forkline/io/simulated.hpp>
#include <forkline/sleep.hpp>

#include <map>
#include <vector>

namespace forkline {
namespace detail {
namespace {

using role = story_event::role;

/// The longest outage, in ticks.
constexpr std::uint64_t most_ticks = 8;

class chaos_run {
public:
  chaos_run(world& surroundings, const simulated::chaos_options& options)
      : world_(surroundings),
        random_(seed_for("chaos", surroundings.sim().choices().seed())),
        // The ticks of different seeds fall at different points of the code's own timers.
        tick_(std::chrono::nanoseconds((options.longest_outage / most_ticks).nanoseconds() / 100 *
                                       static_cast<std::int64_t>(50 + random_.below(51)))),
        crashes_(rate(options.crashes, 0.1)),
        crashes_in_disk_calls_(rate(options.crashes, 0.05)),
        partitions_(rate(options.partitions, 0.2)),
        full_disks_(rate(options.disk_faults, 0.02)) {
    added_faults& added = world_.added;
    added.jitter = tick_ * rate(options.network_faults, 0.125);
    added.loss = rate(options.network_faults, 0.05);
    added.duplication = rate(options.network_faults, 0.05);
    added.short_transfers = rate(options.network_faults, 0.5);
    added.resets = rate(options.network_faults, 0.01);
    added.lookup_failures = rate(options.lookup_failures, 0.2);
    added.disk_errors = rate(options.disk_faults, 0.01);
    world_.before_disk_call = [this](machine& host) {
      maybe_crash(host, "crash in a disk call", crashes_in_disk_calls_);
    };
  }
  chaos_run(chaos_run&&) = delete;
  ~chaos_run() {
    world_.added = {};
    world_.before_disk_call = nullptr;
    repair_until(UINT64_MAX);
  }

  [[nodiscard]] duration tick_length() const noexcept { return tick_; }

  void tick() {
    repair_until(++ticks_);
    // A crash runs destructors, which may remove hosts.
    std::vector<machine*> hosts;
    for (const auto& [name, host] : world_.machines()) hosts.push_back(host);
    for (machine* host : hosts) {
      maybe_crash(*host, "crash", crashes_);
      maybe_partition(*host, hosts);
      maybe_fill_disk(*host);
    }
  }

private:
  /// Returns 0 for half of the seeds, and otherwise `highest`, or a quarter or a sixteenth of it.
  /// It draws even for a kind that is off, so that the others do not depend on that.
  double rate(bool is_on, double highest) noexcept {
    const std::uint64_t level = random_.below(6);
    return is_on && level < 3 ? highest / static_cast<double>(1U << (2 * level)) : 0;
  }

  void repair_after(std::uint64_t ticks, std::function<void()> repair) {
    repairs_.emplace(ticks_ + ticks, std::move(repair));
  }

  void repair_until(std::uint64_t tick) {
    while (!repairs_.empty() && repairs_.begin()->first <= tick) {
      repairs_.extract(repairs_.begin()).mapped()();
    }
  }

  void maybe_crash(machine& host, std::string_view kind, double probability) {
    if (host.options.is_reliable || probability == 0) return;
    const std::uint64_t ticks = host.faults(kind).fault(probability, most_ticks);
    if (ticks == 0 || !host.is_up()) return;
    repair_after(ticks, [&host] {
      if (!host.is_up() && !host.is_removed()) host.restart();
    });
    host.crash(role::fault);
  }

  /// Cuts a host off from one other or from all, in both directions or in one.
  void maybe_partition(machine& host, const std::vector<machine*>& hosts) {
    if (partitions_ == 0 || hosts.size() == 1) return;
    enum direction : std::uint8_t { both, outgoing, incoming, directions };
    const std::uint64_t drawn =
        host.faults("partition").fault(partitions_, most_ticks * directions * hosts.size());
    if (drawn == 0 || host.is_removed()) return;
    const std::uint64_t ticks = 1 + ((drawn - 1) % most_ticks);
    const std::uint64_t way = (drawn - 1) / most_ticks % directions;
    const machine* const only = hosts[(drawn - 1) / most_ticks / directions];

    std::vector<link*> links;
    for (machine* other : hosts) {
      if (other == &host || (only != &host && other != only)) continue;
      if (way != incoming) links.push_back(&world_.link_between(host, *other));
      if (way != outgoing) links.push_back(&world_.link_between(*other, host));
    }
    for (link* each : links) {
      ++each->cuts_by_chaos;
      world_.net().note_cut(*each);
    }
    const std::string peers = only == &host ? "the other hosts" : only->name();
    const std::string what = (way == both       ? "reach or hear "
                              : way == outgoing ? "reach "
                                                : "hear ") +
                             peers;
    host.announce(role::fault, "is cut off, and cannot " + what);
    repair_after(ticks, [&host, links, peers] {
      for (link* each : links) --each->cuts_by_chaos;
      host.announce(role::note, "is no longer cut off from " + peers);
    });
  }

  void maybe_fill_disk(machine& host) {
    if (host.options.is_reliable || full_disks_ == 0) return;
    const std::uint64_t ticks = host.faults("full disk").fault(full_disks_, most_ticks);
    if (ticks == 0 || std::exchange(host.has_full_disk, true)) return;
    host.announce(role::fault, "its disk is full");
    repair_after(ticks, [&host] {
      host.has_full_disk = false;
      host.announce(role::note, "its disk has room again");
    });
  }

  world& world_;
  seeded_random random_;
  const duration tick_;
  // The probabilities, for each host and each tick or call.
  const double crashes_;
  const double crashes_in_disk_calls_;
  const double partitions_;
  const double full_disks_;

  std::uint64_t ticks_ = 0;
  std::multimap<std::uint64_t, std::function<void()>> repairs_;
};

}  // namespace
}  // namespace detail

task<> simulated::chaos(chaos_options options) {
  detail::world& surroundings = detail::world::current("simulated::chaos()");
  if (options.length < duration() || options.longest_outage < std::chrono::microseconds(1)) {
    throw usage_error(
        "chaos_options::length must not be negative, and longest_outage must be at least 1 µs");
  }
  if (!surroundings.machine_of(surroundings.sim().process()).is_the_tests()) {
    throw usage_error("simulated::chaos() could crash its own host: await it in the test's task");
  }
  if (surroundings.before_disk_call) {
    throw usage_error("simulated::chaos() is running already: await the first before the second");
  }
  const time_point end = now() + options.length;
  detail::chaos_run run(surroundings, options);
  while (now() + run.tick_length() < end) {
    co_await sleep_for(run.tick_length());
    run.tick();
  }
  co_await sleep_until(end);
}

}  // namespace forkline
