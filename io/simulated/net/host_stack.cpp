#include "io/simulated/net/host_stack.hpp"

#include "io/simulated/net/ip_address.hpp"
#include "io/simulated/net/network.hpp"
#include "io/simulated/net/tcp_connection.hpp"
#include "runtime/base/escape.hpp"

namespace forkline::detail {

route& host_stack::route_to(machine& peer) {
  const auto known = routes_.find(peer.number());
  if (known != routes_.end()) return known->second;
  return routes_.emplace(peer.number(), host.surroundings().link_between(host, peer)).first->second;
}

host_stack* host_stack::stack_at(const address& destination) {
  if (is_loopback(destination)) return this;
  machine* const owner = host.surroundings().machine_at(destination);
  return owner != nullptr ? &host.surroundings().net().stack_of(*owner) : nullptr;
}

bool host_stack::fails_to_look_up(std::string_view name) {
  const double rate = host.lookup_failures();
  if (rate <= 0) return false;
  if (lookup_faults_ == nullptr) lookup_faults_ = &host.faults("lookup");
  if (lookup_faults_->fault(rate) == 0) return false;
  host.tell(story_event::role::fault, [&] { return "fails to look up " + quoted_text(name); });
  return true;
}

void host_stack::note_cut(machine& peer) {
  const auto used = routes_.find(peer.number());
  if (used == routes_.end()) return;
  used->second.note_cut();
  for (const auto& each : connections) each->note_cut(used->second);
}

void host_stack::lose_power() {
  for (auto& [peer, each] : routes_) each.note_power_loss();
  // Each leaves the list as it ends, so this goes through a copy.
  for (const auto& each : std::list(connections)) each->vanish();
}

}  // namespace forkline::detail
