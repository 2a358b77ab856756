// An exception's trace is kept with the exception (runtime/base/failure_trace.cpp). A failed result
// is a plain value that is copied at each step, and far too common for a lock or an allocation. So
// each thread remembers only the way of the last failed result that it saw, its trail.
//
// A failed result continues the trail if it arrives at the co_await that the trail points to, and
// the worker has passed no other co_await since. That holds for propagate(), and for a task that
// tests the result and returns an error at once. Otherwise it begins a new trail. If the trail
// leads to the end of a spawned task that fails, it becomes that failure's trace.
#include <forkline/detail/await/failure_notes.hpp>
#include <forkline/detail/await/worker_core.hpp>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <span>
#include <string>
#include <utility>

#include "runtime/base/describe.hpp"
#include "runtime/base/failure_trace.hpp"

namespace forkline::detail {
namespace {

std::string name_of(task_root* task) {
  if (task == nullptr) return {};
  const spin_guard guard(task->lock);
  return task->name ? *task->name : std::string();
}

void add_await(growing_trace& growing, std::source_location place) {
  if (!is_worth_showing(place)) return;
  if (growing.kept_awaits == failure_trace::limit) {
    ++growing.trace.omitted_awaits;
    return;
  }
  growing.trace.legs.back().awaits.push_back(place);
  ++growing.kept_awaits;
}

void note_exception_in(task_root* task, const std::exception_ptr& error,
                       std::source_location place) noexcept {
  if (task == nullptr || !error) return;
  const auto add = [task, place](growing_trace& growing) {
    if (growing.last_task != task) {
      if (growing.trace.legs.size() == failure_trace::limit) {
        growing.kept_awaits = failure_trace::limit;
      } else {
        growing.trace.legs.push_back({.task_name = name_of(task)});
        growing.last_task = task;
      }
    }
    add_await(growing, place);
  };
  update_trace(error, std::cref(add));
}

class trail {
public:
  /// `arrival` is the slot that the trail must point to, if this is to continue it.
  void extend(const slot_base* arrival, await_site here) noexcept {
    if (!leads_to(arrival)) length_ = 0;
    if (length_ < places_.size()) places_[length_] = here.place;
    ++length_;
    next_ = receiver_of(here.outer);
    last_ = std::bit_cast<std::uintptr_t>(here.place);
    note_await(this_worker(), here.place);
  }

  /// Adds the awaits of the trail to `growing`, if the trail leads to `end`.
  void copy_to(growing_trace& growing, const slot_base& end) const {
    if (!leads_to(&end)) return;
    const std::size_t kept = std::min(length_, places_.size());
    for (const std::source_location& place : std::span(places_).first(kept)) {
      add_await(growing, place);
    }
    growing.trace.omitted_awaits += length_ - kept;
  }

  /// Returns the first slot from `outer` outwards that is a co_await's, or the task's own.
  static const slot_base* receiver_of(const slot_base* outer) noexcept {
    while (outer != nullptr) {
      const await_site site = outer->site();
      if (site.place.line() != 0 || site.outer == nullptr) break;
      outer = site.outer;
    }
    return outer;
  }

  [[nodiscard]] bool leads_to(const slot_base* arrival) const noexcept {
    return next_ == arrival && load_relaxed(this_worker().last_await) == last_;
  }

private:
  std::array<std::source_location, failure_trace::limit> places_{};
  std::size_t length_ = 0;           // It goes on counting once places_ is full.
  const slot_base* next_ = nullptr;  // Never dereferenced.
  std::uintptr_t last_ = 0;          // The last place, in the form of worker_core::last_await.
};

constinit thread_local trail last_trail;

}  // namespace

void note_exception(const std::exception_ptr& error, std::source_location place) noexcept {
  const context* current = this_worker().current;
  if (current != nullptr) note_exception_in(current->nearest_scope->task, error, place);
}

void note_failed_result(const slot_base& awaiting) noexcept {
  last_trail.extend(&awaiting, awaiting.site());
}

// If the coroutine got the result from its previous co_await, the trail points past the coroutine.
void note_failed_result(await_site leaving) noexcept {
  last_trail.extend(trail::receiver_of(leaving.outer), leaving);
}

void note_failed_task(task_root& task, const slot_base& completed, error_sink& sink) noexcept {
  if (!completed.has_value()) return note_exception_in(&task, completed.exception(), {});
  try {
    std::string name = name_of(&task);
    if (name.empty() && !last_trail.leads_to(&completed)) return;
    growing_trace way{.trace = {}, .last_task = &task};
    way.trace.legs.push_back({.task_name = std::move(name)});
    last_trail.copy_to(way, completed);
    sink = std::make_shared<error_sink::element_type>(
        [way = std::move(way), next = task.owner->sink](std::exception_ptr error) {
          const auto replace = [&way](growing_trace& empty) { empty = way; };
          update_trace(error, std::cref(replace));
          report_error(next, std::move(error));
        });
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it then has no trace.
  }
}

void report_error(const context& from, std::exception_ptr error) noexcept {
  note_exception_in(from.nearest_scope->task, error, {});
  const outside_compute on_this_thread;
  report_error(from.nearest_scope->owner->sink, std::move(error));
}

}  // namespace forkline::detail
