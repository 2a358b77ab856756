// Records a trace in circular buffers: one for each worker, and one for all external threads.
//
// Each buffer has a lock, even though a worker's buffer has only one writer. The reason is that
// starting and stopping a trace do not wait for the workers, so a worker may still record an event
// after the trace has stopped. Stopping takes the buffer's storage away under the lock, and a late
// event finds no storage and is dropped.
//
// No other lock is taken while a buffer's lock is held, so a wake-up may be recorded with any other
// locks held.
#include "runtime/diagnostics/group_names.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/diagnostics/trace_event.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/errors.hpp>
#include <forkline/runtime.hpp>

#include <algorithm>
#include <mutex>
#include <new>

namespace forkline {
namespace detail {
namespace {

/// A smaller buffer could not hold the start and the end of a time slice with a few wake-ups
/// between them.
constexpr std::size_t min_events_per_lane = 16;

/// A circular buffer that overwrites its oldest event when it is full.
class alignas(cache_line_size) trace_buffer {
public:
  void open(trace_lane storage) noexcept {
    const spin_guard guard(lock_);
    events_ = std::move(storage);
    oldest_ = 0;
  }

  /// Reads the clock under the lock, so that the buffer's events are in order of time. The end of
  /// the trace cannot come between `event` and `sequel`.
  void record(const trace_event& event, const trace_event* sequel = nullptr) noexcept {
    const spin_guard guard(lock_);
    const std::int64_t now_ns = steady_now_ns();
    append(event, now_ns);
    if (sequel != nullptr) append(*sequel, now_ns);
  }

  /// Takes the storage out of the buffer, and returns its events, oldest first.
  [[nodiscard]] trace_lane close() noexcept {
    lock_.lock();
    trace_lane taken = std::exchange(events_, trace_lane());
    const auto oldest = static_cast<std::ptrdiff_t>(oldest_);
    lock_.unlock();
    std::rotate(taken.begin(), taken.begin() + oldest, taken.end());
    return taken;
  }

private:
  void append(trace_event event, std::int64_t now_ns) noexcept {
    event.time_ns = now_ns;
    if (events_.size() < events_.capacity()) {
      events_.push_back(event);
    } else if (!events_.empty()) {
      events_[oldest_] = event;
      oldest_ = oldest_ + 1 == events_.size() ? 0 : oldest_ + 1;
    }
  }

  spin_lock lock_;
  trace_lane events_;
  std::size_t oldest_ = 0;
};

/// Cuts the name at a UTF-8 character boundary if it is too long.
void set_name(trace_event& event, const std::string& name) noexcept {
  std::size_t size = std::min(name.size(), event.name.size());
  const auto continues_character = [&] { return (name[size] & 0xC0) == 0x80; };
  for (int step = 0; step < 3 && size < name.size() && continues_character(); ++step) --size;
  event.name_size = static_cast<std::uint8_t>(name.copy(event.name.data(), size));
}

/// Returns `event` with the running task's name. It must be called on the worker `here`, which
/// ensures that the task is alive.
trace_event with_name(worker& here, trace_event event) noexcept {
  task_root* task = here.current->nearest_scope->task;
  if (task == nullptr) return event;
  const spin_guard guard(task->lock);
  if (task->name) set_name(event, *task->name);
  return event;
}

class trace_log final : public tracer {
public:
  explicit trace_log(std::size_t workers) : buffers_(workers + 1), groups_(workers) {}

  void start(scheduler& owner, std::size_t max_bytes) {
    const std::size_t events_per_lane = max_bytes / sizeof(trace_event) / buffers_.size();
    if (events_per_lane < min_events_per_lane) {
      throw usage_error(
          "start_trace: max_bytes is " + std::to_string(max_bytes) +
          ", and this many workers need at least " +
          std::to_string(min_events_per_lane * sizeof(trace_event) * buffers_.size()));
    }
    const std::lock_guard guard(start_stop_mutex_);
    if (owner.active_tracer() != nullptr) {
      throw usage_error("start_trace: a trace is on already: call stop_trace() first");
    }
    std::vector<trace_lane> lanes(buffers_.size());
    for (trace_lane& lane : lanes) lane.reserve(std::min(events_per_lane, lane.max_size()));
    start_ns_ = steady_now_ns();
    for (std::size_t index = 0; index < buffers_.size(); ++index) {
      buffers_[index].open(std::move(lanes[index]));
    }
    owner.set_tracing(true);
  }

  std::string stop(scheduler& owner) {
    const std::lock_guard guard(start_stop_mutex_);
    if (owner.active_tracer() == nullptr) {
      throw usage_error("stop_trace: no trace is on: call start_trace() first");
    }
    std::vector<trace_lane> lanes(buffers_.size());
    owner.set_tracing(false);
    std::ranges::transform(buffers_, lanes.begin(), &trace_buffer::close);
    return trace_to_json(lanes, start_ns_, steady_now_ns());
  }

private:
  using type = trace_event::type;

  void slice_began(worker& here, const runnable& first) noexcept override {
    const trace_event began = with_name(here, {.runnable_id = &first, .what = type::slice_began});
    const std::uint16_t group = first.where->nearest_scope->place.group;
    if (group == 0) return buffers_[here.index].record(began);
    trace_event in_group{.what = type::in_group};
    try {
      if (const std::string* name = groups_[here.index].find(group)) set_name(in_group, *name);
    } catch (const std::bad_alloc&) {  // The group then has an empty name in this slice.
    }
    buffers_[here.index].record(began, &in_group);
  }

  void slice_ended(worker& here) noexcept override {
    buffers_[here.index].record({.place = last_await_of(here), .what = type::slice_ended});
  }

  void task_renamed(worker& here) noexcept override {
    buffers_[here.index].record(with_name(here, {.what = type::renamed}));
  }

  void stole(worker& here, const worker& victim) noexcept override {
    buffers_[here.index].record(
        {.victim = static_cast<std::uint16_t>(victim.index), .what = type::stole});
  }

  void woke(const runnable& ready) noexcept override {
    const bool is_on_worker = this_worker().owner == ready.where->nearest_scope->owner;
    trace_buffer& buffer = is_on_worker ? buffers_[worker::here().index] : buffers_.back();
    buffer.record({.runnable_id = &ready, .what = type::woke});
  }

  std::vector<trace_buffer> buffers_;
  std::vector<group_names> groups_;  // Each worker uses only its own.

  std::mutex start_stop_mutex_;
  std::int64_t start_ns_ = 0;
};

trace_log& log_of(scheduler& owner) noexcept { return static_cast<trace_log&>(*owner.hooks.trace); }

}  // namespace

std::unique_ptr<tracer> make_tracer(std::size_t workers) {
  return std::make_unique<trace_log>(workers);
}

}  // namespace detail

void runtime::start_trace(std::size_t max_bytes) {
  detail::log_of(scheduler()).start(scheduler(), max_bytes);
}

std::string runtime::stop_trace() { return detail::log_of(scheduler()).stop(scheduler()); }

}  // namespace forkline
