// What the walk of cancel() does at a leaf of the tree.
#pragma once

namespace forkline::detail {

class waiter;

/// Calls on_cancel() and acts on its answer. The caller holds the lock of the waiter's context. If
/// the waiter forwards the cancellation, that is left for the end of cancel().
void interrupt(waiter& waiting) noexcept;

}  // namespace forkline::detail
