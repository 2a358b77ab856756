// The base of every primitive wait whose source is a wait_queue.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/sync/wait_queue.hpp>

namespace forkline::detail {

/// A primitive wait that is also a node of a wait queue, and is woken when that node is notified.
/// The notifier must store everything that finish() needs in the Node, because the primitive may
/// have been destroyed by the time the task runs.
template <class Derived, class T, class Node = wait_queue::node>
class queued_wait : public primitive_wait<Derived, T>, protected Node {
protected:
  using Node::Node;

  /// Converts the result of wait_queue::withdraw() to the result of on_cancel().
  static after_cancel wake_if(bool withdrawn) noexcept {
    return withdrawn ? after_cancel::wake : after_cancel::nothing;
  }

private:
  void on_notified() noexcept final { this->wake(); }
};

}  // namespace forkline::detail
