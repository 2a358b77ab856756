#include "runtime/simulation/story.hpp"

#include <forkline/detail/await/primitive_wait.hpp>

#include "runtime/base/describe.hpp"
#include "runtime/simulation/simulator.hpp"

#include <algorithm>

namespace forkline::detail {

std::string sample_of(std::string_view bytes) {
  constexpr std::size_t longest = 40;
  const std::string_view start = bytes.substr(0, longest);
  const bool is_text = std::ranges::all_of(start, [](char letter) {
    return (letter >= ' ' && letter <= '~') || letter == '\n' || letter == '\r' || letter == '\t';
  });
  if (bytes.empty() || !is_text) return {};
  return quoted_text(start) + (bytes.size() > longest ? "..." : "");
}

bool is_users(const std::source_location& place) noexcept {
  // The compiler names all of the library's sources in the same way as this one.
  std::string_view root = __FILE__;
  root.remove_suffix(std::string_view("runtime/simulation/story.cpp").size());
  std::string_view file = place.file_name();
  if (place.line() == 0 || file.find("include/forkline/") != std::string_view::npos) return false;
  if (!file.starts_with(root)) return true;
  file.remove_prefix(root.size());
  return !file.starts_with("io/") && !file.starts_with("runtime/");
}

std::source_location users_await_of(const runnable& work) noexcept {
  const auto* const wait = dynamic_cast<const waiter*>(&work);
  const slot_base* link =
      wait != nullptr ? wait->awaited_by() : dynamic_cast<const slot_base*>(&work);
  for (; link != nullptr; link = link->site().outer) {
    if (is_users(link->site().place)) return link->site().place;
  }
  return {};
}

std::string short_place(const std::source_location& place) {
  const std::string_view file = place.file_name();
  return std::string(file.substr(file.rfind('/') + 1)) + ':' + std::to_string(place.line());
}

teller simulator::teller_of(const ready_work& ready) {
  if (ready.work == nullptr) return teller_;
  const task_record* const task = record_of(*ready.work->where);
  if (task == nullptr) return {"a task"};
  const task_root& root = *ready.work->where->nearest_scope->task;
  const bool is_branch = ready.who.number != task->first_actor;
  return {root.name ? describe_task(*root.name) : "task " + std::to_string(task->number),
          is_branch ? " branch " + std::to_string(ready.who.number) : "",
          users_await_of(*ready.work)};
}

void simulator::tell_switch(const ready_work& chosen, const ready_work& usual) {
  const teller first = teller_of(chosen);
  const teller second = teller_of(usual);
  std::string text = "overtakes " + second.task + second.branch;
  if (usual.process != chosen.process) text += " of " + usual.process->host.name;
  if (second.place.line() != 0) text += ", which is at " + short_place(second.place);
  observer_.events->push_back({story_event::role::forced_switch, elapsed().nanoseconds(),
                               chosen.process->host.name, first, std::move(text)});
}

void simulator::announce(story_event::role kind, const simulated_host& where, std::string text) {
  if (!is_telling()) return;
  observer_.events->push_back({kind, elapsed().nanoseconds(), where.name, {}, std::move(text)});
}

void simulator::add_event(story_event::role kind, const simulated_host& where, std::string text,
                          std::string_view bytes) {
  story_event event{kind, elapsed().nanoseconds(), where.name, {}, std::move(text)};
  event.sample = sample_of(bytes);
  if (running_.work != nullptr && &where == &process().host) {
    event.who = teller_;
    const std::source_location latest = last_await_of(this_worker());
    if (is_users(latest)) event.who.place = latest;
  }
  observer_.events->push_back(std::move(event));
}

}  // namespace forkline::detail
