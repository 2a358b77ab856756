// All that surrounds the tasks of a simulation: its hosts, and the links between them. It is the
// simulator's I/O service and its driver.
//
// Nothing in this folder makes a system call, or depends on an address or on the real time. Every
// decision that could go either way is drawn from a choice_stream.
#pragma once

#include "io/core/io_driver.hpp"
#include "runtime/simulation/simulator.hpp"

#include <forkline/io/address.hpp>
#include <forkline/io/simulated_options.hpp>

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <vector>

namespace forkline::detail {

class machine;
class simulated_network;

/// The case of the name is ignored.
[[nodiscard]] bool is_localhost(std::string_view name);

/// One direction between two hosts, or from a host to itself.
struct link {
  [[nodiscard]] bool is_cut() const noexcept { return is_cut_by_test || cuts_by_chaos != 0; }

  machine& from;
  machine& to;
  std::optional<simulated::link_options> options = {};
  bool is_cut_by_test = false;
  unsigned cuts_by_chaos = 0;
};

/// The least that each rate of faults is while chaos() runs.
struct added_faults {
  duration jitter = {};
  double loss = 0;
  double duplication = 0;
  double short_transfers = 0;
  double resets = 0;
  double lookup_failures = 0;
  double disk_errors = 0;
};

/// While this exists, the running code counts as part of another process.
class [[nodiscard]] process_guard {
public:
  process_guard(simulator& sim, simulated_process& inner) noexcept
      : sim_(sim), outer_(sim.enter(inner)) {}
  process_guard(process_guard&&) = delete;
  ~process_guard() { sim_.enter(outer_); }

private:
  simulator& sim_;
  simulated_process& outer_;
};

class world final : public io_service, io_driver {
public:
  world();
  ~world() override;
  /// Makes the test's host. Call it once, before anything else.
  void start(simulator& sim);

  /// Returns the calling thread's world. Outside a simulation, it throws a `usage_error` that names
  /// `function`.
  [[nodiscard]] static world& current(const char* function);

  [[nodiscard]] simulator& sim() const noexcept { return *sim_; }
  [[nodiscard]] simulated_network& net() const noexcept { return *network_; }

  /// Throws `usage_error` if the name or the address is taken, or there are too many hosts.
  machine& add_machine(simulated::host_options options);
  /// Frees the name and the address of a host that has been removed.
  void forget(const machine& removed) noexcept;
  /// The hosts that have not been removed, by their names.
  [[nodiscard]] const std::map<std::string, machine*, std::less<>>& machines() const noexcept {
    return by_name_;
  }
  /// These return null if there is no such host. The case of a name, and a port, are ignored.
  [[nodiscard]] machine* machine_named(std::string_view name) const;
  [[nodiscard]] machine* machine_at(const address& ip) const;

  [[nodiscard]] machine& machine_of(const simulated_process& process) const noexcept {
    return *machines_[process.host.number];
  }

  /// The result lives as long as the world.
  [[nodiscard]] link& link_between(machine& from, machine& to);
  /// Returns the options that are in force, with what chaos() adds. They can change at any time.
  [[nodiscard]] simulated::link_options conditions_of(const link& path) const noexcept;
  void set_all_links(const simulated::link_options& options);

  /// No real descriptor can have such a number, so a system call that is given one fails.
  [[nodiscard]] int new_descriptor_number() noexcept { return next_descriptor_++; }

  // These belong to chaos().
  added_faults added;
  std::function<void(machine&)> before_disk_call;

private:
  driver& driver_of(std::size_t) noexcept override { return *this; }
  io_backend backend() const noexcept override { return io_backend::automatic; }
  std::string reason() const override { return "a simulation does no real I/O"; }
  io_system* system() noexcept override { return sim_->process().system; }
  void stop() noexcept override;

  // An open_file reports its own events, so there is nothing to watch or to poll.
  void poll() noexcept override {}
  void wait(std::int64_t) noexcept override {}
  void wake() noexcept override {}
  void catch_up() noexcept override {}
  int watch(descriptor&, bool) noexcept override { return 0; }
  void deregister(io_watch&) noexcept override {}
  void defer(io_entry& entry) noexcept override;

  [[nodiscard]] address free_address();
  machine& keep(simulated_host& core, simulated::host_options options, const address& ip);

  simulator* sim_ = nullptr;
  std::vector<std::shared_ptr<machine>> machines_;
  std::map<std::string, machine*, std::less<>> by_name_;  // In lower case.
  std::map<address, machine*> by_address_;
  std::uint32_t addresses_tried_ = 0;
  std::map<std::pair<std::size_t, std::size_t>, link> links_;
  simulated::link_options usual_link_;
  std::unique_ptr<simulated_network> network_;
  int next_descriptor_ = 1 << 30;
};

}  // namespace forkline::detail
