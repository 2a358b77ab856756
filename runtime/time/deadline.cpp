// How this_task::deadline() finds the earliest of the timeouts above a context.
//
// It searches up the parent pointers, as far as a shield or the root. No context has room for the
// answer, and making room would slow every fork. So that asking at each level of a deep recursion
// does not take quadratic time, a long search leaves its answers in a table of notes instead, by
// the address of the context. The answer for a context never changes, so a note stays true until
// another replaces it.
//
// An address may be reused, so a note counts only if its context has the flag `has_deadline_note`.
// The flag is set after the note is written, and that write replaced any note of an earlier context
// at the same address. Nobody waits for a note's lock: a note that is busy counts as missing.
#include <forkline/detail/base/address_hash.hpp>
#include <forkline/detail/time/timeout_context.hpp>
#include <forkline/this_task.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>

namespace forkline {
namespace detail {
namespace {

/// A search leaves a note this many steps up, and again each time the distance doubles. So short
/// searches write nothing, and a recursion finds notes on its way back up too.
constexpr std::size_t first_noted_step = 8;
/// The table has 1024 notes. A deep search needs about a dozen of them to have survived.
constexpr unsigned note_index_bits = 10;

struct deadline_note {
  spin_lock lock;
  const context* about = nullptr;
  time_point due;
};

deadline_note& note_for(const context& node) noexcept {
  static constinit std::array<deadline_note, std::size_t{1} << note_index_bits> notes;
  return notes[address_hash(&node) >> (64 - note_index_bits)];
}

std::optional<time_point> read_note(const context& node) noexcept {
  deadline_note& note = note_for(node);
  if (!node.has(context::has_deadline_note) || !note.lock.try_lock()) return std::nullopt;
  const auto due = note.about == &node ? std::optional(note.due) : std::nullopt;
  note.lock.unlock();
  return due;
}

void write_note(context& node, time_point due) noexcept {
  deadline_note& note = note_for(node);
  if (!note.lock.try_lock()) return;
  note.about = &node;
  note.due = due;
  note.lock.unlock();
  node.mark(context::has_deadline_note);
}

/// Returns the next context whose timeout would cancel `node`, or null.
context* next_above(const context& node) noexcept {
  // Only a scope's `kind` may be read without a lock, because it is set just once.
  return &node == node.nearest_scope && node.kind == node_kind::shield ? nullptr : node.parent;
}

/// Searches from `node` up, which is `steps` above the caller of deadline(). It calls itself for
/// each note that it leaves, and so at most 64 deep.
deadline_search search_from(context* node, std::size_t steps) noexcept {
  const std::size_t next_noted_step = std::max(first_noted_step, 2 * steps);
  time_point due = time_point::max();
  for (; node != nullptr; node = next_above(*node), ++steps) {
    if (const auto noted = read_note(*node)) return {std::min(due, *noted), steps};
    if (steps == next_noted_step) {
      const deadline_search above = search_from(node, steps);
      write_note(*node, above.due);
      return {std::min(due, above.due), above.steps};
    }
    if (node->has(context::is_timeout)) {
      due = std::min(due, static_cast<timeout_context*>(node)->due());
    }
  }
  return {due, steps};
}

}  // namespace

deadline_search search_for_deadline(context& lowest) noexcept { return search_from(&lowest, 0); }

}  // namespace detail

std::optional<time_point> this_task::deadline() noexcept {
  detail::context* const current = detail::this_worker().current;
  if (current == nullptr) return std::nullopt;
  const time_point due = detail::search_for_deadline(*current).due;
  return due != time_point::max() ? std::optional(due) : std::nullopt;
}

}  // namespace forkline
