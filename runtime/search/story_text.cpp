#include "runtime/search/story_text.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

namespace forkline::detail {
namespace {

using role = story_event::role;
using event_list = std::vector<const story_event*>;

/// A story that is cut down has no event that is this far from a deviation and from the end.
constexpr std::size_t far_away = 9;

std::string padded(const std::string& text, std::size_t width, bool on_left) {
  const std::string space(width - std::min(width, text.size()), ' ');
  return on_left ? space + text : text + space;
}

std::string seconds_of(std::int64_t elapsed_ns) {
  const std::int64_t us = elapsed_ns / 1000;
  return std::to_string(us / 1'000'000) + '.' +
         std::to_string(1'000'000 + (us % 1'000'000)).substr(1) + " s";
}

std::string sentence_of(const story_event& event, bool names_branch) {
  std::string text = event.kind == role::fault           ? "FAULT: "
                     : event.kind == role::forced_switch ? "SWITCH: "
                                                         : "";
  if (!event.who.task.empty())
    text += event.who.task + (names_branch ? event.who.branch : "") + ' ';
  text += event.text;
  return text;
}

std::string place_of(const story_event& event) {
  return event.who.place.line() != 0 ? short_place(event.who.place) : "";
}

bool have_one_actor(const story_event& one, const story_event& other) noexcept {
  return one.who.task == other.who.task && one.who.branch == other.who.branch;
}

bool is_deviation(const story_event& event) noexcept {
  return event.kind == role::fault || event.kind == role::forced_switch;
}

/// Steps are too many to tell. They count only in a run without I/O, where they are all that there
/// is, and then only where another actor takes over or has been stopped.
event_list worth_telling(const story& events) {
  const bool has_io = std::ranges::count(events, role::action, &story_event::kind) != 0;
  event_list told;
  const story_event* last_step = nullptr;
  for (const story_event& event : events) {
    if (event.kind == role::step) {
      const bool goes_on = last_step != nullptr && have_one_actor(*last_step, event);
      const bool was_told = !told.empty() && told.back()->kind == role::forced_switch;
      last_step = &event;
      if (has_io || goes_on || (was_told && have_one_actor(*told.back(), event))) continue;
    }
    told.push_back(&event);
  }
  return told;
}

/// Says how far an event seems, if it is `events` away. Somebody wrote a note in order to see it,
/// and what a message says explains more than a connection that opens or closes.
std::size_t distance_of(const story_event& event, std::size_t events) noexcept {
  if (event.kind == role::note) return 1 + (events / 4);
  return event.kind == role::action && event.sample.empty() ? events * 3 : events;
}

/// Lowers the distances of the events around the one at `centre`, which is a deviation or the end.
/// Before a deviation, only its own host counts. Notes count on both sides, and on every host.
void measure_from(const event_list& told, std::size_t centre, std::vector<std::size_t>& distances) {
  const auto lower = [&](std::size_t at, std::size_t events) {
    distances[at] = std::min(distances[at], distance_of(*told[at], events));
  };
  constexpr std::size_t reach = far_away * 4;
  std::size_t on_host = 0;
  for (std::size_t away = 1; away <= reach; ++away) {
    if (centre + away < told.size() && told[centre + away]->kind == role::note) {
      lower(centre + away, away);
    }
    if (away > centre) continue;
    const story_event& before = *told[centre - away];
    if (centre == told.size() || before.host == told[centre]->host) lower(centre - away, ++on_host);
    if (before.kind == role::note) lower(centre - away, away);
  }
}

/// Returns the indices of the events to keep, in order.
std::vector<std::size_t> most_relevant(const event_list& told, std::size_t count) {
  std::vector<std::size_t> kept(told.size());
  std::iota(kept.begin(), kept.end(), 0);
  if (told.size() <= count) return kept;

  std::vector<std::size_t> distances(told.size(), far_away);
  measure_from(told, told.size(), distances);
  for (std::size_t at = 0; at < told.size(); ++at) {
    if (!is_deviation(*told[at])) continue;
    distances[at] = 0;
    measure_from(told, at, distances);
  }
  std::erase_if(kept, [&](std::size_t at) { return distances[at] == far_away; });
  // Of events that are equally near, the later ones are kept.
  std::ranges::sort(kept, {}, [&](std::size_t at) { return std::pair(distances[at], ~at); });
  kept.resize(std::min(count, kept.size()));
  std::ranges::sort(kept);
  return kept;
}

}  // namespace

std::string describe_event(const story_event& event) {
  const std::string place = event.who.place.line() != 0 ? ", at " + place_of(event) : "";
  return seconds_of(event.elapsed_ns) + ", on " + event.host + place + ": " +
         sentence_of(event, true);
}

std::string story_text(const story& events, std::size_t most_events) {
  const event_list told = worth_telling(events);
  const std::vector<std::size_t> kept = most_relevant(told, most_events);
  if (kept.empty()) return {};
  std::size_t host_width = 0;
  std::size_t place_width = 0;
  for (const std::size_t at : kept) {
    host_width = std::max(host_width, told[at]->host.size());
    place_width = std::max(place_width, place_of(*told[at]).size());
  }
  const std::size_t number_width = std::to_string(told.size()).size();
  const std::size_t time_width = seconds_of(told.back()->elapsed_ns).size();

  const bool is_about_order = std::ranges::any_of(told, [](const story_event* event) {
    return event->kind == role::forced_switch || event->kind == role::step;
  });

  std::string text = kept.size() == told.size()
                         ? "Its events:\n"
                         : "Of its " + std::to_string(told.size()) + " events, these are nearest " +
                               "to a fault, a switch or the end:\n";
  for (const std::size_t at : kept) {
    const story_event& event = *told[at];
    text += "  " + padded(std::to_string(at + 1), number_width, true) + "  ";
    text += padded(seconds_of(event.elapsed_ns), time_width, true) + "  ";
    text += padded(event.host, host_width, false) + "  ";
    text += padded(place_of(event), place_width, false) + "  " + sentence_of(event, is_about_order);
    text += event.sample.empty() ? "\n" : ": " + event.sample + '\n';
  }
  return text;
}

}  // namespace forkline::detail
