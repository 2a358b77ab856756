// Keeping work on one worker, for libraries that are tied to a thread.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/cancel/placed.hpp>

#include <cstddef>
#include <optional>
#include <utility>

namespace forkline {
namespace detail {

struct pin_rule {
  void apply(cancel_scope& scope) const;
  void finish() const noexcept {}

  std::optional<std::size_t> worker;
};

}  // namespace detail

/// Awaits `work`, all of which runs on the worker on which the await begins. It may therefore keep
/// a pointer to a `thread_local` across a `co_await`. Its forks and the children of its scopes stay
/// there too, but a task that it starts with spawn() does not. No other worker can help if that
/// worker is busy or blocked.
///
/// An lvalue `work` is borrowed. Cancelling the caller cancels the work, which unwinds on its
/// worker.
template <is_awaitable W>
detail::placed_operation<detail::pin_rule, W> pinned(W&& work) {
  return {{std::nullopt}, std::forward<W>(work)};
}

/// Like pinned(), but on the worker with that index, as this_task::worker_index() and
/// `on_thread_start` give it. Awaiting it throws `usage_error` if there is no such worker.
template <is_awaitable W>
detail::placed_operation<detail::pin_rule, W> pinned_to(std::size_t worker, W&& work) {
  return {{worker}, std::forward<W>(work)};
}

// clang-format off
template <detail::is_uncalled F>
void pinned(F&&) = delete;  // The work is an awaitable, not a function: call it.
template <class Index, class W> requires(!is_awaitable<W>)
void pinned_to(Index&&, W&&) = delete;  // The worker comes first, then an awaitable: call a function to get one.
// clang-format on

}  // namespace forkline
