#include "io/simulated/net/route.hpp"

#include "io/simulated/machine.hpp"
#include "io/simulated/net/ip_address.hpp"

#include <algorithm>

namespace forkline::detail {
namespace {

using role = story_event::role;

/// Half of the packets are on time. The others are late by one of this many equal steps.
constexpr double share_delayed = 0.5;
constexpr std::uint64_t jitter_steps = 100;

}  // namespace

std::string story_name(const machine& here, const address& place) {
  const machine* const owner = is_loopback(place) ? &here : here.surroundings().machine_at(place);
  return owner != nullptr ? owner->name() + ':' + std::to_string(place.port()) : place.to_string();
}

simulated::link_options route::conditions() const noexcept {
  return from().surroundings().conditions_of(path_);
}

std::string route::describe(const packet_label& packet) const {
  return (packet.name != nullptr ? packet.name : count_of(packet.size, "byte")) + " to " +
         to().name() + ':' + std::to_string(packet.to.port());
}

std::optional<passage> route::launch(const packet_label& packet) {
  if (is_cut()) {
    tell_lost(packet, "the link is cut");
    return std::nullopt;
  }
  const simulated::link_options options = conditions();
  if (draw(loss, options.loss) != 0) {
    from().tell(role::fault, [&] { return "loses " + describe(packet); });
    return std::nullopt;
  }
  duration departure = from().surroundings().sim().elapsed();
  if (options.bytes_per_second != unbounded) {
    const duration sending = duration(std::chrono::seconds(packet.size)) / options.bytes_per_second;
    departure = busy_until_ = std::max(busy_until_, departure) + sending;
  }
  duration arrival = departure + options.latency;
  if (options.jitter > duration::zero()) arrival += draw_jitter(options.jitter, packet);
  return passage{departure, arrival, cuts_, power_losses_.size()};
}

bool route::delivers(const passage& journey, const packet_label& packet) const {
  if (journey.power_losses_before < power_losses_.size() &&
      power_losses_[journey.power_losses_before] < journey.departure) {
    return false;
  }
  if (journey.cuts_before == cuts_ && to().is_up()) return true;
  tell_lost(packet, to().is_up() ? "the link is cut" : "the host is down");
  return false;
}

std::size_t route::shorten(std::size_t size, const machine& caller, const char* verb) {
  const std::size_t left_out = draw(short_transfer, conditions().short_transfers, size - 1);
  if (left_out == 0) return size;
  caller.tell(role::fault, [&] {
    return std::string(verb) + " only " + std::to_string(size - left_out) + " of " +
           count_of(size, "byte");
  });
  return size - left_out;
}

bool route::repeats(const packet_label& datagram) {
  if (is_cut() || draw(duplication, conditions().duplication) == 0) return false;
  from().tell(role::fault, [&] { return "repeats " + describe(datagram); });
  return true;
}

bool route::resets(const address& peer) {
  if (draw(reset, conditions().resets) == 0) return false;
  from().tell(role::fault, [&] { return describe({peer, 0, "its connection"}) + " is reset"; });
  return true;
}

void route::note_power_loss() {
  busy_until_ = power_losses_.emplace_back(from().surroundings().sim().elapsed());
}

std::uint64_t route::draw(fault_kind kind, double probability, std::uint64_t variants) {
  if (probability <= 0) return 0;
  static constexpr std::array names{"loss", "jitter", "duplication", "short", "reset"};
  choice_stream*& stream = streams_[kind];
  if (stream == nullptr) stream = &to().faults(names[kind] + (' ' + from().name()));
  return stream->fault(probability, variants);
}

duration route::draw_jitter(duration most, const packet_label& packet) {
  const std::uint64_t steps = draw(jitter, share_delayed, jitter_steps);
  if (steps == 0) return {};
  const duration extra = most * steps / jitter_steps;
  from().tell(role::fault, [&] {
    const auto rounded = ceil<std::chrono::microseconds>(extra);
    return "delays " + describe(packet) + " by " + std::to_string(rounded.count()) + " µs";
  });
  return extra;
}

void route::tell_lost(const packet_label& packet, const char* reason) const {
  if (packet.is_repeat) return;
  from().tell(role::action, [&] { return "loses " + describe(packet) + ": " + reason; });
}

}  // namespace forkline::detail
