#include "io/simulated/world.hpp"

#include "io/net/socket.hpp"
#include "io/simulated/machine.hpp"
#include "io/simulated/net/ip_address.hpp"
#include "io/simulated/net/network.hpp"

#include <algorithm>

namespace forkline::detail {
namespace {

/// Each move of the clock looks at every host.
constexpr std::size_t max_hosts = 1000;

std::string in_lower_case(std::string_view name) {
  std::string lower(name);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

address parse_ip(const std::string& text) {
  const result<address> parsed = parse_host(text);
  if (!parsed || is_loopback(*parsed) || is_wildcard(*parsed)) {
    throw usage_error("host_options::address is \"" + text +
                      "\": give a numeric address that other hosts can reach, such as 10.0.0.7, "
                      "with no port");
  }
  return *parsed;
}

}  // namespace

bool is_localhost(std::string_view name) { return in_lower_case(name) == "localhost"; }

world::world() { registry = std::make_shared<descriptor_registry>(); }
world::~world() = default;

void world::start(simulator& sim) {
  sim_ = &sim;
  network_ = std::make_unique<simulated_network>(*this);
  keep(sim.test_host(), {.name = sim.test_host().name, .is_reliable = true}, free_address());
}

world& world::current(const char* function) {
  simulator* const running = simulator::current();
  if (running == nullptr) {
    throw usage_error(std::string(function) + " works only in a simulation: call it in a task " +
                      "that simulate() or explore() runs");
  }
  return static_cast<world&>(*running->io);
}

machine& world::add_machine(simulated::host_options options) {
  if (by_name_.size() > max_hosts) {
    throw usage_error("a simulation holds at most " + std::to_string(max_hosts) + " hosts");
  }
  if (machine_named(options.name) != nullptr || is_localhost(options.name)) {
    throw usage_error("the name " + options.name + " is taken: give each host its own");
  }
  const address ip = options.address.empty() ? free_address() : parse_ip(options.address);
  if (const machine* const holder = machine_at(ip)) {
    throw usage_error("the address " + ip.host() + " belongs to the host " + holder->name());
  }
  simulated_host& core = sim_->add_host(options.name, options.clock_offset);
  return keep(core, std::move(options), ip);
}

machine& world::keep(simulated_host& core, simulated::host_options options, const address& ip) {
  machine& added =
      *machines_.emplace_back(std::make_shared<machine>(*this, core, std::move(options), ip));
  by_name_.emplace(in_lower_case(added.name()), &added);
  by_address_.emplace(ip, &added);
  return added;
}

address world::free_address() {
  sockaddr_in name{};
  name.sin_family = AF_INET;
  while (true) {
    name.sin_addr.s_addr = htonl((10U << 24) + ++addresses_tried_);
    const address next = *address::from_sockaddr(reinterpret_cast<sockaddr*>(&name), sizeof name);
    if (machine_at(next) == nullptr) return next;
  }
}

void world::forget(const machine& removed) noexcept {
  by_name_.erase(in_lower_case(removed.name()));
  by_address_.erase(removed.ip());
}

machine* world::machine_named(std::string_view name) const {
  const auto found = by_name_.find(in_lower_case(name));
  return found != by_name_.end() ? found->second : nullptr;
}

machine* world::machine_at(const address& ip) const {
  const auto found = by_address_.find(ip.with_port(0));
  return found != by_address_.end() ? found->second : nullptr;
}

link& world::link_between(machine& from, machine& to) {
  return links_.try_emplace({from.number(), to.number()}, link{from, to}).first->second;
}

simulated::link_options world::conditions_of(const link& path) const noexcept {
  const bool is_loopback = &path.from == &path.to;
  simulated::link_options now =
      path.options.value_or(is_loopback ? simulated::link_options{.latency = {}} : usual_link_);
  now.short_transfers = std::max(now.short_transfers, added.short_transfers);
  if (is_loopback) return now;
  now.jitter = std::max(now.jitter, added.jitter);
  now.loss = std::max(now.loss, added.loss);
  now.duplication = std::max(now.duplication, added.duplication);
  now.resets = std::max(now.resets, added.resets);
  return now;
}

void world::set_all_links(const simulated::link_options& options) {
  usual_link_ = options;
  for (auto& [ends, path] : links_) {
    if (ends.first != ends.second) path.options.reset();
  }
}

void world::defer(io_entry& entry) noexcept {
  static_cast<simulated_system&>(entry.target->system()).defer(entry);
}

void world::stop() noexcept {
  for (const auto& each : machines_) each->close_all();
}

}  // namespace forkline::detail
