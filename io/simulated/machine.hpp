// A simulated host: its address, its disk and its process.
#pragma once

#include "io/simulated/system.hpp"
#include "io/simulated/world.hpp"

#include <forkline/event.hpp>
#include <forkline/task.hpp>

#include <deque>
#include <functional>
#include <memory>
#include <optional>

namespace forkline::detail {

class simulated_disk;

/// The world keeps it until the simulation ends. A `host_ref` may keep it for longer.
class machine : public std::enable_shared_from_this<machine> {
public:
  machine(world& surroundings, simulated_host& core, simulated::host_options options,
          const address& ip);
  ~machine();

  [[nodiscard]] world& surroundings() const noexcept { return *world_; }
  [[nodiscard]] std::size_t number() const noexcept { return core_.number; }
  [[nodiscard]] bool is_the_tests() const noexcept { return number() == 0; }
  [[nodiscard]] const std::string& name() const noexcept { return options.name; }
  /// The address by which other hosts reach it, with port 0.
  [[nodiscard]] const address& ip() const noexcept { return ip_; }
  [[nodiscard]] simulated_disk& disk() const noexcept { return *disk_; }
  /// A host that is down answers no packet.
  [[nodiscard]] bool is_up() const noexcept { return is_up_; }
  [[nodiscard]] bool is_removed() const noexcept { return is_removed_; }
  [[nodiscard]] simulated_process& process() const noexcept { return *core_.process; }

  // These include what chaos() adds to the options.
  [[nodiscard]] simulated::disk_options disk_conditions() const noexcept;
  [[nodiscard]] double lookup_failures() const noexcept;

  /// Returns this host's stream of choices for one kind of fault. Look it up once.
  [[nodiscard]] choice_stream& faults(std::string_view kind) const;
  /// See simulator::tell().
  template <std::invocable F>
  void tell(story_event::role kind, F describe, std::string_view bytes = {}) const {
    world_->sim().tell(kind, core_, std::move(describe), bytes);
  }
  void announce(story_event::role kind, std::string text) const {
    world_->sim().announce(kind, core_, std::move(text));
  }

  void start_main(std::function<task<>()> main);
  /// `cause` says whether the test or the seed did it.
  void crash(story_event::role cause);
  void restart();
  void send_signal(int number);
  [[nodiscard]] event_wait stopped() noexcept { return has_stopped_.wait(); }
  /// Stops the host for good.
  void remove() noexcept;
  /// Closes the I/O objects that have outlived the simulation's tasks.
  void close_all() noexcept;

  simulated::host_options options;
  bool has_full_disk = false;  // Set by chaos().

private:
  void open_system();
  /// Returns what simulator::kill() does.
  bool end_process(ending how);
  void launch_main();
  task<> run_main(task<> main);

  world* world_;
  simulated_host& core_;
  const address ip_;
  bool is_up_ = true;
  bool is_removed_ = false;
  std::unique_ptr<simulated_disk> disk_;
  std::deque<simulated_system> systems_;  // One for each process that it has had.
  std::function<task<>()> main_;
  event has_stopped_;
};

}  // namespace forkline::detail
