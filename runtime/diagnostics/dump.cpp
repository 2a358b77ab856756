// The task dump. It copies the cancellation tree into an outline during a locked walk, and formats
// the outline after the locks have been released.
//
// The tree holds tasks and waiters, but not the coroutines between them. Those are found by
// following a chain: a waiter points to the slot that awaits it, and each slot points to the next
// one outwards. While the walk holds the lock of the waiter's context, the waiter cannot resume, so
// everything on its chain stays suspended and is safe to read. If the chains of two waiters meet,
// the task has branched at that point.
//
// A placement is read only from a task, from a waiter's context or from a worker. Any other scope
// may have been linked just before its placement is written (placed.hpp). A group cannot be
// destroyed while a task or a waiter of its own is in the tree, so the walk looks its name up.
//
// A wait borrows its lock, so the walk may read the lock's record of who took it (lock_core.hpp).
//
// tools/gdb/forkline.py prints the same text, and a test compares the two.
#include "runtime/diagnostics/dump.hpp"

#include "runtime/base/describe.hpp"
#include "runtime/diagnostics/group_names.hpp"
#include "runtime/diagnostics/task_titles.hpp"
#include "runtime/diagnostics/tree_walk.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/runtime.hpp>
#include <forkline/task_dump.hpp>

#include <algorithm>
#include <bit>
#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>
#include <vector>

namespace forkline {
namespace detail {
namespace {

/// Deeper lines are indented no further, so that the text stays linear in the size of the tree.
constexpr std::size_t max_indent_levels = 32;

/// Returns the end of a line about work that has this placement. It is empty for a plain one.
std::string describe_placement(placement where, group_names& groups) {
  std::string text;
  if (where.group != 0) {
    // Only the group of a running slice can be gone, because no lock holds that slice up.
    const std::string* const name = groups.find(where.group);
    text += name != nullptr ? ", in group " + quoted_text(*name) : ", in a group";
  }
  if (where.is_on_strand != 0) text += ", on a strand";
  if (where.pinned_to != 0) text += ", pinned to worker " + std::to_string(where.pinned_to - 1);
  return text;
}

/// What is known of a wait that has not been woken.
struct wait_state {
  std::chrono::milliseconds since;
  std::uintptr_t taker = lock_core::nobody;
  std::size_t readers = 0;
};

/// A node of the outline: a task, one link in a chain of awaits, or the waiter at a chain's end.
struct entry {
  enum class role : std::uint8_t { task, link, waiter };

  role kind = role::task;
  bool is_cancelled = false;  // Only for a task.
  const void* address = nullptr;
  std::source_location place = {};            // Only for a link.
  const task_titles::title* title = nullptr;  // Only for a task.
  const char* reason = nullptr;               // Only for a waiter.
  const wait_state* wait = nullptr;           // Only for a waiter that has not been woken.
  std::string_view placed = {};               // The placement of a task or a waiter, as text.

  entry* first_step = nullptr;  // The list of the links and waiters directly below this entry.
  entry* first_task = nullptr;  // The list of a task's child tasks.
  entry* next = nullptr;
};

class outline {
public:
  explicit outline(tree_walk& walk) {
    while (tree_node* node = walk.next()) {
      if (node->kind == node_kind::task) add_task(*static_cast<task_root*>(node));
      if (node->kind == node_kind::waiter) add_waiter(*static_cast<waiter*>(node));
    }
  }

  [[nodiscard]] const entry* first_task() const noexcept { return first_task_; }
  [[nodiscard]] task_titles& titles() noexcept { return titles_; }

private:
  /// A task whose subtree is being walked. `links` finds the entry for a slot. Most tasks have only
  /// one waiter, so the map is filled only when a second one is found.
  struct open_task {
    entry* task;
    std::unordered_map<const void*, entry*> links = {};
  };

  /// Adds an entry at the front of `list`. The walk visits the newest node first, so the list ends
  /// up with the oldest first.
  entry& add(entry*& list, const entry& value) {
    entry& added = entries_.emplace_back(value);
    added.next = std::exchange(list, &added);
    return added;
  }

  void return_to(const task_root* task) noexcept {
    while (!open_.empty() && open_.back().task->address != task) open_.pop_back();
  }

  /// Neighbours usually have the same placement, and then share its text.
  std::string_view text_of(placement where) {
    if (where.is_plain()) return {};
    const std::pair key(std::bit_cast<std::uint32_t>(where), group_id(where.group));
    if (std::exchange(last_placement_, key) != key) {
      placements_.push_back(describe_placement(where, groups_));
    }
    return placements_.back();
  }

  void add_task(const task_root& task) {
    return_to(task.parent->nearest_scope->task);
    entry& added = add(open_.empty() ? first_task_ : open_.back().task->first_task,
                       {.is_cancelled = task.has(context::is_cancelled), .address = &task});
    added.title = &titles_.add(task);
    added.placed = text_of(task.place);
    open_.push_back({&added});
  }

  const wait_state* state_of(const waiter& waiting) {
    const std::optional since = waiting.waiting_since();
    if (!since) return nullptr;
    wait_state& state = waits_.emplace_back(wait_state{*since});
    if (const auto* lock = static_cast<const lock_core*>(waiting.wanted_lock())) {
      state.taker = lock->taker();
      state.readers = lock->readers();
      titles_.refer_to(state.taker);
    }
    return &state;
  }

  void add_waiter(const waiter& waiting) {
    return_to(waiting.where->nearest_scope->task);
    if (open_.empty()) return;
    auto& [task, links] = open_.back();
    const bool is_first = task->first_step == nullptr;
    if (links.empty()) {
      for (entry* link = task->first_step; link != nullptr; link = link->first_step) {
        links.emplace(link->address, link);
      }
    }

    entry* outer = task;
    chain_.clear();
    for (const slot_base* slot = waiting.awaited_by(); slot != nullptr;) {
      if (const auto known = links.find(slot); known != links.end()) {
        outer = known->second;
        break;
      }
      const await_site site = slot->site();
      chain_.emplace_back(std::exchange(slot, site.outer), site.place);
    }
    for (auto link = chain_.rbegin(); link != chain_.rend(); ++link) {
      outer = &add(outer->first_step,
                   {.kind = entry::role::link, .address = link->first, .place = link->second});
      if (!is_first) links.emplace(link->first, outer);
    }
    add(outer->first_step, {.kind = entry::role::waiter,
                            .reason = waiting.reason(),
                            .wait = state_of(waiting),
                            .placed = text_of(waiting.where->nearest_scope->place)});
  }

  std::deque<entry> entries_;
  std::deque<wait_state> waits_;
  task_titles titles_;
  group_names groups_;
  std::deque<std::string> placements_;
  std::pair<std::uint32_t, std::uint64_t> last_placement_;  // With the id of its group.
  entry* first_task_ = nullptr;
  std::vector<open_task> open_;
  std::vector<std::pair<const slot_base*, std::source_location>> chain_;
};

/// Returns, for example, "12.034 s".
std::string describe_span(std::chrono::milliseconds span) {
  const auto ms = std::max<std::int64_t>(span.count(), 0);
  return std::to_string(ms / 1000) + '.' + std::to_string(1000 + (ms % 1000)).substr(1) + " s";
}

/// Maps each running task to one line of text for each worker that is running a branch of it.
using running_lines = std::unordered_map<const void*, std::vector<std::string>>;

running_lines describe_workers(scheduler& target) {
  running_lines lines;
  group_names groups;
  for (const auto& each : target.workers()) {
    // Acquire: pairs with the store in run_slice(), so that `last_await` and `running_place` are
    // not from an earlier time slice.
    const task_root* task = each->stats.task.load(std::memory_order_acquire);
    if (task == nullptr) continue;
    std::string line = "running on worker " + std::to_string(each->index) + ", " +
                       describe_progress(last_await_of(*each));
    if (const std::size_t forks = each->forks.size(); forks != 0) {
      line += ", with " + count_of(forks, "unstarted fork");
    }
    line += describe_placement(each->running_place.load(std::memory_order_relaxed), groups);
    lines[task].push_back(std::move(line));
  }
  return lines;
}

/// Formats an outline. It does not recurse, because a deep tree could overflow the thread's stack.
class printer {
public:
  printer(std::string& out, const running_lines& running, const task_titles& titles,
          time_point now) noexcept
      : out_(out),
        running_(running),
        titles_(titles),
        now_(std::chrono::duration_cast<std::chrono::milliseconds>(now.time_since_epoch())) {}

  void print(const entry* first_task) {
    push_list(first_task, 0);
    while (!pending_.empty()) {
      auto [next, depth, is_branch] = pending_.back();
      pending_.pop_back();
      if (next->next != nullptr) pending_.push_back({next->next, depth, is_branch});
      if (is_branch) line(depth++, "branch");
      if (next->kind == entry::role::task) {
        print_task(*next, depth);
      } else if (next->kind == entry::role::waiter) {
        print_waiter(*next, depth);
      } else {
        if (is_worth_showing(next->place)) line(depth, "at " + describe_place(next->place));
        push_list(next->first_step, depth);
      }
    }
  }

private:
  struct pending_list {
    const entry* next;
    std::size_t depth;
    bool is_branch;
  };

  void push_list(const entry* list, std::size_t depth) {
    if (list == nullptr) return;
    pending_.push_back({list, depth, list->kind != entry::role::task && list->next != nullptr});
  }

  void print_task(const entry& task, std::size_t depth) {
    line(depth, task.title->text() + (task.is_cancelled ? ", cancelled" : ""));
    if (const auto found = running_.find(task.address); found != running_.end()) {
      for (const std::string& text : found->second) line(depth + 1, text);
    } else if (task.first_step == nullptr) {
      line(depth + 1, std::string("ready to run").append(task.placed));
    }
    push_list(task.first_task, depth + 1);
    push_list(task.first_step, depth + 1);
  }

  void print_waiter(const entry& waiter, std::size_t depth) {
    const std::string what = std::string(waiter.reason).append(waiter.placed);
    if (waiter.wait == nullptr) return line(depth, "ready to run, after waiting for " + what);
    line(depth, "waits for " + what);
    std::string takers = titles_.describe_taker(waiter.wait->taker);
    if (const std::size_t readers = waiter.wait->readers; readers != 0) {
      takers = count_of(readers, "reader") + (takers.empty() ? "" : ", including " + takers);
    }
    line(depth + 1, "for " + describe_span(now_ - waiter.wait->since) +
                        (takers.empty() ? "" : ", locked by " + takers));
  }

  void line(std::size_t depth, std::string_view text) {
    out_.append(2 * std::min(depth, max_indent_levels), ' ').append(text) += '\n';
  }

  std::string& out_;
  const running_lines& running_;
  const task_titles& titles_;
  std::chrono::milliseconds now_;
  std::vector<pending_list> pending_;
};

}  // namespace

std::string dump_tasks(scheduler& target) {
  const running_lines running = describe_workers(target);
  std::optional<outline> tasks;
  walk_tree(target.tasks, [&](tree_walk& walk) { tasks.emplace(walk); });
  const time_point now = static_cast<const executor&>(target).now();
  task_titles& titles = tasks->titles();
  titles.assign_numbers();
  std::string text =
      count_of(titles.size(), "task") + " on " + count_of(target.worker_count(), "worker") + '\n';
  printer(text, running, titles, now).print(tasks->first_task());
  return text;
}

}  // namespace detail

std::string runtime::dump_tasks() const { return detail::dump_tasks(scheduler()); }

std::string dump_tasks() { return detail::dump_tasks(detail::scheduler::current("dump_tasks")); }

}  // namespace forkline
