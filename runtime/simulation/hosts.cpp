// Which process each task belongs to, and how the tasks of a process end.
#include "runtime/simulation/hosts.hpp"

#include "runtime/simulation/simulator.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace forkline::detail {
namespace {

/// A cancellation can run user code that starts a task, so the callers work on a copy of the list.
std::vector<context*> roots_of(const simulated_process& process) {
  std::vector<context*> roots;
  roots.reserve(process.outermost_tasks.size());
  for (const auto& [number, root] : process.outermost_tasks) roots.push_back(root);
  return roots;
}

}  // namespace

void simulated_process::exit(std::function<void()> when_done) {
  on_exit = std::move(when_done);
  for (context* root : roots_of(*this)) cancel(*root);
}

bool simulated_process::cancel_everything() {
  std::vector<context*> nodes = roots_of(*this);
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    const spin_guard guard(nodes[index]->lock);
    for (tree_node* child = nodes[index]->children.front(); child != nullptr;
         child = child->link.next) {
      if (child->kind != node_kind::waiter) nodes.push_back(static_cast<context*>(child));
    }
  }
  std::erase_if(nodes, [](const context* node) { return node->has(context::is_cancelled); });
  for (context* node : nodes) cancel(*node);
  return !nodes.empty();
}

simulated_host& simulator::add_host(std::string name, duration clock_offset) {
  simulated_host& added = hosts_.emplace_back(simulated_host{
      hosts_.size(), std::move(name), clock_offset.nanoseconds(), &host_timers_.emplace_back()});
  start_process(added);
  active_hosts_.push_back(&added);
  return added;
}

simulated_process& simulator::start_process(simulated_host& host) {
  const std::uint64_t seed = host.process != nullptr
                                 ? seed_for("restart", host.process->random.draw())
                                 : seed_for("host " + std::to_string(host.number), choices_.seed());
  host.process = &processes_.emplace_back(simulated_process{host, seeded_random(seed)});
  return *host.process;
}

simulated_process& simulator::enter(simulated_process& next) noexcept {
  workers().front()->timers = next.host.timers;
  return *std::exchange(running_.process, &next);
}

void simulator::launch(task_root& root, runnable& first, const launch_site& site) {
  // Another thread must not touch the records. collect_ready() refuses its task.
  if (main_ != nullptr && current() != this) return scheduler::launch(root, first, site);
  const task_record* const parent = site.parent != nullptr ? record_of(*site.parent) : nullptr;
  simulated_process& home = parent != nullptr ? *parent->process : process();
  const std::uint64_t number = ++tasks_started_;
  tasks_.insert_or_assign(&root, task_record{number, &home});
  if (site.parent == nullptr) home.outermost_tasks.emplace(number, &root);
  try {
    scheduler::launch(root, first, site);
  } catch (...) {
    home.outermost_tasks.erase(number);
    tasks_.erase(&root);
    throw;
  }
  if (home.on_exit && home.outermost_tasks.contains(number)) cancel(root);
  if (!home.is_alive && std::ranges::count(dead_with_tasks_, &home) == 0) {
    dead_with_tasks_.push_back(&home);
  }
}

void simulator::end_task(task_root& root) noexcept {
  if (const auto ended = tasks_.extract(&root)) {
    simulated_process& home = *ended.mapped().process;
    home.outermost_tasks.erase(ended.mapped().number);
    if (home.on_exit && home.outermost_tasks.empty()) std::exchange(home.on_exit, nullptr)();
  }
  scheduler::end_task(root);
}

simulator::task_record* simulator::record_of(const context& inside) noexcept {
  const auto found = tasks_.find(inside.nearest_scope->task);
  return found != tasks_.end() ? &found->second : nullptr;
}

bool simulator::kill(simulated_process& victim) noexcept {
  victim.is_alive = false;
  victim.on_exit = nullptr;
  dead_with_tasks_.push_back(&victim);
  last_actor_at_.reset();
  for (const ready_work& each : std::exchange(ready_, {})) add_ready(*each.work, each.who);
  unwind_the_dead();
  // A task that owns a future of another process has cancelled that work, and waits for its end.
  while (victim.steps_on_stack == 0 && !victim.outermost_tasks.empty()) {
    const auto unwinding = std::ranges::find_if(
        ready_, [](const ready_work& each) { return cancel_requested(*each.work->where); });
    if (unwinding == ready_.end()) return false;
    run_step(take(static_cast<std::size_t>(unwinding - ready_.begin())));
    unwind_the_dead();
  }
  return true;
}

void simulator::unwind_the_dead() noexcept {
  // Unwinding may enter new shields, so the cancellation is repeated. It walks all the tasks, and
  // so is not worth doing after each step.
  constexpr unsigned steps_between_cancels = 1024;
  constexpr unsigned most_futile_rounds = 1024;
  for (unsigned futile_rounds = 0; !dead_with_tasks_.empty();) {
    for (simulated_process* each : std::vector(dead_with_tasks_)) each->cancel_everything();
    collect_ready();
    if (dying_.empty()) break;
    if (++futile_rounds > most_futile_rounds) return abandon_the_dying();
    const std::size_t tasks_before = tasks_.size();
    for (unsigned left = steps_between_cancels; left != 0 && !dying_.empty(); --left) {
      const ready_work next = dying_.front();
      dying_.pop_front();
      run_step(next);
    }
    if (tasks_.size() < tasks_before) futile_rounds = 0;
  }
  std::erase_if(dead_with_tasks_,
                [](const simulated_process* each) { return each->outermost_tasks.empty(); });
}

void simulator::abandon_the_dying() noexcept {
  const ready_work stubborn = dying_.front();
  const std::source_location place = users_await_of(*stubborn.work);
  dying_.clear();
  fail(make_error<usage_error>(
      "a task of the host " + stubborn.process->host.name +
      (place.line() != 0 ? ", at " + short_place(place) + "," : "") +
      " goes on after its host has stopped: let `cancelled` pass, which catch (...) does not"));
}

}  // namespace forkline::detail
