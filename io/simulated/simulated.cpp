// The public functions that set up a simulation's world. They check for misuse, and forward.
#include "io/simulated/machine.hpp"
#include "io/simulated/net/network.hpp"
#include "runtime/base/escape.hpp"

#include <forkline/io/simulated.hpp>

#include <algorithm>

namespace forkline::simulated {
namespace {

using detail::machine;
using detail::world;
using role = detail::story_event::role;

void require(bool holds, const char* message) {
  if (!holds) throw usage_error(message);
}

bool is_probability(double value) noexcept { return value >= 0 && value <= 1; }

void check(const link_options& link) {
  require(link.latency >= duration() && link.jitter >= duration(),
          "link_options::latency and jitter must not be negative");
  require(link.bytes_per_second != 0,
          "link_options::bytes_per_second must be at least 1: to stop all traffic, use cut()");
  require(link.buffer_size != 0, "link_options::buffer_size must be at least 1");
  require(std::ranges::all_of(
              std::array{link.loss, link.duplication, link.short_transfers, link.resets},
              is_probability),
          "link_options::loss, duplication, short_transfers and resets must be from 0 to 1");
}

void check(const disk_options& disk) {
  require(disk.write_latency >= duration() && disk.sync_latency >= duration(),
          "disk_options::write_latency and sync_latency must not be negative");
  require(is_probability(disk.errors), "disk_options::errors must be from 0 to 1");
}

std::shared_ptr<machine> add_host(host_options options) {
  world& surroundings = world::current("simulated::host");
  constexpr std::string_view allowed =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.";
  require(!options.name.empty() && options.name.find_first_not_of(allowed) == std::string::npos,
          "host_options::name must consist of one or more letters, digits, '-', '_' and '.'");
  require(options.clock_offset >= std::chrono::hours(-24) &&
              options.clock_offset <= std::chrono::days(366),
          "host_options::clock_offset must be from -24 hours to a year");
  require(is_probability(options.lookup_failures),
          "host_options::lookup_failures must be from 0 to 1");
  check(options.disk);
  return surroundings.add_machine(std::move(options)).shared_from_this();
}

machine& kept(const std::shared_ptr<machine>& state) {
  require(state != nullptr, "this simulated::host was moved from: use the one it moved to");
  return *state;
}

machine& declared(const host_ref& any) {
  require(!any.state().is_the_tests(),
          "the host \"test\" runs the test, and cannot crash or start: use a simulated::host");
  return any.state();
}

detail::link& link_of(const host_ref& from, const host_ref& to) {
  return from.state().surroundings().link_between(from.state(), to.state());
}

void set_cut(const host_ref& from, const host_ref& to, bool is_cut, bool in_both_ways) {
  world& surroundings = from.state().surroundings();
  for (detail::link* each : {&link_of(from, to), &link_of(to, from)}) {
    each->is_cut_by_test = is_cut;
    if (is_cut) surroundings.net().note_cut(*each);
    if (!in_both_ways) break;
  }
  surroundings.machine_of(surroundings.sim().process()).tell(role::note, [&] {
    return (is_cut ? "cuts the link " : "heals the link ") +
           (in_both_ways ? "between " + from.name() + " and " : "from " + from.name() + " to ") +
           to.name();
  });
}

task<> until_stopped(std::shared_ptr<machine> state) { co_await state->stopped(); }

}  // namespace

machine& host_ref::state() const {
  machine& own = kept(state_);
  require(!own.is_removed(),
          "this simulated::host has been destroyed, or its simulation has ended");
  require(&world::current("simulated::host") == &own.surroundings(),
          "this simulated::host belongs to another simulation");
  return own;
}

const std::string& host_ref::name() const { return kept(state_).name(); }
address host_ref::address(std::uint16_t port) const { return kept(state_).ip().with_port(port); }
bool host_ref::is_up() const { return kept(state_).is_up(); }

void host_ref::start_main(std::function<task<>()> main) const {
  declared(*this).start_main(std::move(main));
}

void host_ref::call_on_host(const std::function<void()>& call) const {
  const detail::process_guard on_this_host(state().surroundings().sim(), state().process());
  call();
}

void host_ref::crash() const { declared(*this).crash(role::note); }

void host_ref::restart() const { declared(*this).restart(); }
void host_ref::send_signal(int number) const { state().send_signal(number); }
task<> host_ref::stopped() const { return until_stopped(state().shared_from_this()); }

void host_ref::set_disk(const disk_options& options) const {
  check(options);
  state().options.disk = options;
}

host::host(host_options options) : host_ref(add_host(std::move(options))) {}

host& host::operator=(host&& other) noexcept {
  host taken(std::move(other));
  state_.swap(taken.state_);
  return *this;
}

host::~host() {
  if (state_) state_->remove();
}

host_ref this_host() {
  world& surroundings = world::current("simulated::this_host()");
  return host_ref(surroundings.machine_of(surroundings.sim().process()).shared_from_this());
}

void set_link(const host_ref& one, const host_ref& other, const link_options& options) {
  set_link_one_way(one, other, options);
  set_link_one_way(other, one, options);
}

void set_link_one_way(const host_ref& from, const host_ref& to, const link_options& options) {
  check(options);
  link_of(from, to).options = options;
}

void set_all_links(const link_options& options) {
  check(options);
  world::current("simulated::set_all_links()").set_all_links(options);
}

void cut(const host_ref& one, const host_ref& other) { set_cut(one, other, true, true); }
void heal(const host_ref& one, const host_ref& other) { set_cut(one, other, false, true); }
void cut_one_way(const host_ref& from, const host_ref& to) { set_cut(from, to, true, false); }
void heal_one_way(const host_ref& from, const host_ref& to) { set_cut(from, to, false, false); }

void set_on_error(std::function<void(std::exception_ptr)> handler) {
  world::current("simulated::set_on_error()").sim().on_error = std::move(handler);
}

void note(std::string_view text) {
  detail::simulator* const running = detail::simulator::current();
  if (running == nullptr) return;
  running->tell(role::note, running->process().host,
                [&] { return "notes " + detail::quoted_text(text); });
}

}  // namespace forkline::simulated
