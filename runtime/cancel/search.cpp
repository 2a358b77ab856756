// How running code finds out whether a plain context above it is cancelled.
//
// While any context of a cancellation scope is marked, each await in that scope searches up the
// parent pointers. To keep a deep chain of awaits from taking quadratic time, a search leaves its
// answer in the contexts that it passed, and a later search stops at the first answer. Nothing here
// takes a lock.
//
// "Cancelled" is the flag `is_below_cancelled`, and is true for ever. It overrides the other
// answer, so code that has seen a cancellation keeps seeing it.
//
// "Not cancelled" is true only until an ancestor is marked. A scope's `epoch` counts the times that
// such answers were forgotten. A plain context's `epoch` is one more than its scope's was at the
// search, so the answer counts only while the scope's is unchanged:
//
//   search:  read the scope's epoch;  set is_watched on each ancestor;  if none was marked, answer
//   cancel:  set is_cancelled;        if is_watched was set, increment the scope's epoch
//
// Both flags are set by an update of the same word. So either the search sees the mark, or cancel()
// makes the answer void before it returns.
//
// This answer is not left in the lowest contexts of a search. Short searches therefore write
// nothing, and the expiry of a timeout around shallow work voids no answer.
#include <forkline/detail/cancel/context.hpp>

namespace forkline::detail {
namespace {

/// How many of the lowest contexts get no answer of "not cancelled". Reading this many costs about
/// as much as writing one answer.
constexpr std::size_t unwatched_levels = 8;

/// An epoch must not wrap around and make a void answer count again. So it stops here, or a little
/// later if threads race, and the scope's searches then leave no answer of "not cancelled".
constexpr std::uint32_t last_epoch = std::uint32_t{1} << 31;

constexpr std::uint16_t means_cancelled = context::is_cancelled | context::is_below_cancelled;

// In these two, the path runs from `lowest` up to, but not including, `end`.

void note_cancelled(context& lowest, const context& end) noexcept {
  for (context* node = &lowest; node != &end; node = node->parent) {
    node->mark(context::is_below_cancelled);
  }
}

/// Returns a context on the path that turns out to be cancelled, or null if it has left the answer.
const context* note_not_cancelled(context& lowest, const context& end,
                                  std::uint32_t epoch) noexcept {
  for (context* node = &lowest; node != &end; node = node->parent) {
    // Acquire: pairs with the mark in cancel(), like context::has().
    const std::uint16_t had = node->flags.fetch_or(context::is_watched, std::memory_order_acquire);
    if ((had & means_cancelled) != 0) return node;
  }
  for (context* node = &lowest; node != &end; node = node->parent) {
    node->epoch.store(epoch + 1, std::memory_order_relaxed);
  }
  return nullptr;
}

}  // namespace

search_result search_for_cancellation(const context& lowest) noexcept {
  const cancel_scope& scope = *lowest.nearest_scope;
  if (scope.has(context::is_cancelled)) return {.is_cancelled = true, .steps = 0};
  // Acquire: pairs with forget_searches(), so that we see each mark that the epoch counts.
  const std::uint32_t epoch = scope.epoch.load(std::memory_order_acquire);

  auto& start = const_cast<context&>(lowest);  // The answers are a cache.
  context* node = &start;
  context* first_watched = nullptr;
  const context* found = nullptr;
  std::size_t steps = 0;
  for (; node != &scope; node = node->parent, ++steps) {
    // Acquire: pairs with the mark in cancel(), like context::has().
    if ((node->flags.load(std::memory_order_acquire) & means_cancelled) != 0) {
      found = node;
      break;
    }
    if (node->epoch.load(std::memory_order_relaxed) == epoch + 1) break;
    if (steps == unwatched_levels) first_watched = node;
  }
  if (found == nullptr && first_watched != nullptr && epoch < last_epoch) {
    found = note_not_cancelled(*first_watched, *node, epoch);
  }
  if (found != nullptr) note_cancelled(start, *found);
  return {.is_cancelled = found != nullptr, .steps = steps};
}

bool find_cancellation(const context& lowest) noexcept {
  return search_for_cancellation(lowest).is_cancelled;
}

void forget_searches(cancel_scope& scope) noexcept {
  // Release: pairs with the acquire in search_for_cancellation().
  if (scope.epoch.load(std::memory_order_relaxed) < last_epoch) {
    scope.epoch.fetch_add(1, std::memory_order_release);
  }
}

}  // namespace forkline::detail
