#include "io/simulated/machine.hpp"

#include "io/simulated/disk/disk.hpp"
#include "io/simulated/net/network.hpp"

#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>

#include <csignal>

namespace forkline::detail {

machine::machine(world& surroundings, simulated_host& core, simulated::host_options chosen,
                 const address& ip)
    : options(std::move(chosen)), world_(&surroundings), core_(core), ip_(ip) {
  disk_ = std::make_unique<simulated_disk>(*this);
  has_stopped_.set();
  open_system();
}

machine::~machine() = default;

void machine::open_system() { process().system = &systems_.emplace_back(*this); }

simulated::disk_options machine::disk_conditions() const noexcept {
  simulated::disk_options disk = options.disk;
  if (!options.is_reliable) disk.errors = std::max(disk.errors, world_->added.disk_errors);
  if (has_full_disk) disk.capacity = 0;
  return disk;
}

double machine::lookup_failures() const noexcept {
  return std::max(options.lookup_failures, world_->added.lookup_failures);
}

choice_stream& machine::faults(std::string_view kind) const {
  return world_->sim().choices().stream(std::string(kind) + ' ' + name());
}

void machine::start_main(std::function<task<>()> main) {
  if (!has_stopped_.is_set()) {
    throw usage_error("the host " + name() + " is running a main task already: crash() it first");
  }
  main_ = std::move(main);
  launch_main();
}

void machine::launch_main() {
  simulator& sim = world_->sim();
  if (!std::exchange(is_up_, true)) {
    sim.start_process(core_);
    open_system();
  }
  if (!main_ || sim.is_unwinding()) return;
  const process_guard on_this_host(sim, process());
  static_cast<void>(spawn(run_main(main_())));
  has_stopped_.reset();
}

task<> machine::run_main(task<> main) {
  simulator& sim = world_->sim();
  simulated_process& own = sim.process();
  this_task::set_name("main of " + name());
  std::exception_ptr error;
  try {
    co_await std::move(main);
  } catch (...) {
    error = current_failure();
  }
  if (!own.is_alive) co_return;
  tell(story_event::role::note, [&] { return error ? "fails" : "ends"; });
  if (error) sim.is_unwinding() ? report_error(sim.sink, error) : sim.fail(error);
  own.exit([this] { has_stopped_.set(); });
}

bool machine::end_process(ending how) {
  simulated_process& victim = process();
  systems_.back().end(how);
  if (how == ending::power_loss) {
    is_up_ = false;
    world_->net().lose_power(*this);
    if (!is_removed_) disk_->lose_power();
  } else {
    world_->sim().start_process(core_);
    open_system();
  }
  has_stopped_.set();
  return world_->sim().kill(victim);
}

void machine::crash(story_event::role cause) {
  if (!is_up_) return;
  announce(cause, "crashes");
  end_process(ending::power_loss);
}

void machine::restart() {
  if (!has_stopped_.is_set()) crash(story_event::role::note);
  announce(story_event::role::note, "restarts");
  launch_main();
}

void machine::send_signal(int number) {
  if (number < 1 || number > 64) throw usage_error("there is no signal " + std::to_string(number));
  announce(story_event::role::note, "gets signal " + std::to_string(number));
  if (!is_up_ || systems_.back().deliver_signal(number)) return;
  if (number == SIGCHLD || number == SIGCONT || number == SIGURG || number == SIGWINCH) return;
  const bool stops =
      number == SIGSTOP || number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
  if (stops) throw usage_error("a simulation cannot stop a process: cut the host's links instead");
  if (is_the_tests()) {
    throw usage_error("signal " + std::to_string(number) +
                      " would kill the test itself: make a signal_set for it first");
  }
  end_process(ending::kill);
}

void machine::remove() noexcept {
  if (std::exchange(is_removed_, true)) return;
  const bool has_unwound = is_up_ ? end_process(ending::power_loss) : world_->sim().kill(process());
  if (!has_unwound) {
    world_->sim().fail(make_error<usage_error>(
        "the host " + name() + " was destroyed while one of its tasks waits for work elsewhere " +
        "that cancellation does not end, such as a shield on another host: let that finish first"));
  }
  main_ = nullptr;
  world_->forget(*this);
  world_->sim().remove_host(core_);
}

void machine::close_all() noexcept {
  is_removed_ = true;
  for (simulated_system& each : systems_) each.close_all();
  main_ = nullptr;
}

}  // namespace forkline::detail
