// Turns recorded events into the slices and arrows of Chrome's JSON trace format.
//
// A time slice becomes what the format calls a complete event ("X"). A steal or a wake-up becomes a
// complete event of zero length, because an arrow can only start at such an event. A wake-up and
// the time slice that it led to have the same `bind_id`, which draws the arrow.
#include "runtime/base/describe.hpp"
#include "runtime/diagnostics/trace_event.hpp"

#include <algorithm>
#include <unordered_map>

namespace forkline::detail {
namespace {

using type = trace_event::type;

/// Maps a wake-up, and the start of the time slice that it led to, to the number of their arrow.
/// Addresses of runnables are reused, so a slice is matched with the latest wake-up at its address.
using arrow_map = std::unordered_map<const trace_event*, std::size_t>;

arrow_map find_arrows(std::span<const trace_lane> lanes) {
  std::vector<const trace_event*> ends;
  for (const trace_lane& lane : lanes) {
    for (const trace_event& event : lane) {
      if (event.runnable_id != nullptr) ends.push_back(&event);
    }
  }
  std::ranges::sort(ends, [](const trace_event* left, const trace_event* right) {
    if (left->runnable_id != right->runnable_id)
      return std::less<>()(left->runnable_id, right->runnable_id);
    if (left->time_ns != right->time_ns) return left->time_ns < right->time_ns;
    return left->what == type::woke && right->what != type::woke;
  });
  arrow_map arrows;
  for (std::size_t index = 1; index < ends.size(); ++index) {
    const trace_event* from = ends[index - 1];
    const trace_event* to = ends[index];
    if (from->runnable_id == to->runnable_id && from->what == type::woke &&
        to->what == type::slice_began) {
      arrows.emplace(from, index);
      arrows.emplace(to, index);
    }
  }
  return arrows;
}

std::string microseconds(std::int64_t ns) {
  return std::to_string(ns / 1000) + '.' + std::to_string(1000 + (ns % 1000)).substr(1);
}

std::string_view name_in(const trace_event& event) { return {event.name.data(), event.name_size}; }

/// The events that describe a time slice whose end has not been reached yet.
struct open_slice {
  const trace_event* began = nullptr;  // Also null if the slice's start was overwritten.
  const trace_event* named = nullptr;
  const trace_event* group = nullptr;
};

class json_writer {
public:
  json_writer(std::span<const trace_lane> lanes, std::int64_t start_ns)
      : arrows_(find_arrows(lanes)), start_ns_(start_ns) {}

  void add_lane(const trace_lane& lane, const std::string& name, std::int64_t stop_ns) {
    ++lane_number_;
    begin_event("M", "thread_name");
    text_ += R"(,"args":{"name":)" + quoted_text(name) + "}}";

    open_slice slice;
    for (const trace_event& event : lane) {
      switch (event.what) {
        case type::slice_began:
          slice = {.began = &event, .named = &event};
          break;
        case type::in_group:
          slice.group = &event;
          break;
        case type::renamed:
          slice.named = &event;
          break;
        case type::slice_ended:
          if (slice.began != nullptr) add_task_slice(slice, event.time_ns, event.place);
          slice = {};
          break;
        case type::stole:
          add_slice("steal", "steal", event, event.time_ns,
                    "\"from_worker\":" + std::to_string(event.victim));
          break;
        case type::woke:
          add_slice("wake", "wake", event, event.time_ns, "");
          break;
      }
    }
    if (slice.began != nullptr) add_task_slice(slice, stop_ns, {});
  }

  [[nodiscard]] std::string finish() { return std::move(text_ += "\n]}\n"); }

private:
  void begin_event(const char* phase, std::string_view name) {
    text_.append(",\n{\"ph\":\"").append(phase).append(R"(","name":)").append(quoted_text(name));
    text_ += R"(,"pid":1,"tid":)" + std::to_string(lane_number_);
  }

  void add_task_slice(const open_slice& slice, std::int64_t end_ns,
                      const std::source_location& place) {
    std::string arguments;
    if (slice.group != nullptr) arguments = "\"group\":" + quoted_text(name_in(*slice.group));
    if (is_worth_showing(place)) {
      if (!arguments.empty()) arguments += ',';
      arguments += "\"last_await\":" + quoted_text(describe_place(place));
    }
    const std::string_view name = name_in(*slice.named);
    add_slice("task", name.empty() ? "unnamed task" : name, *slice.began, end_ns, arguments);
  }

  void add_slice(const char* category, std::string_view name, const trace_event& first,
                 std::int64_t end_ns, const std::string& arguments) {
    begin_event("X", name);
    text_.append(R"(,"cat":")").append(category) += '"';
    text_ += ",\"ts\":" + microseconds(first.time_ns - start_ns_);
    text_ += ",\"dur\":" + microseconds(end_ns - first.time_ns);
    if (const auto arrow = arrows_.find(&first); arrow != arrows_.end()) {
      text_ += ",\"bind_id\":" + std::to_string(arrow->second);
      text_ += first.what == type::woke ? ",\"flow_out\":true" : ",\"flow_in\":true";
    }
    if (!arguments.empty()) text_ += ",\"args\":{" + arguments + '}';
    text_ += '}';
  }

  const arrow_map arrows_;
  const std::int64_t start_ns_;
  // Lanes are numbered from 2, because a viewer takes a `tid` equal to the `pid` for the main
  // thread.
  std::size_t lane_number_ = 1;
  std::string text_ =
      "{\"displayTimeUnit\":\"ns\",\"traceEvents\":[\n"
      R"({"ph":"M","name":"process_name","pid":1,"args":{"name":"forkline"}})";
};

}  // namespace

std::string trace_to_json(std::span<const trace_lane> lanes, std::int64_t start_ns,
                          std::int64_t stop_ns) {
  json_writer writer(lanes, start_ns);
  for (std::size_t index = 0; index + 1 < lanes.size(); ++index) {
    writer.add_lane(lanes[index], "worker " + std::to_string(index), stop_ns);
  }
  writer.add_lane(lanes.back(), "other threads", stop_ns);
  return writer.finish();
}

}  // namespace forkline::detail
