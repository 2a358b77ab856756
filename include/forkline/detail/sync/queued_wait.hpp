// A leaf that waits in a wait queue.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/sync/wait_queue.hpp>

namespace forkline::detail {

/// The server leaves all that finish() needs in the Node, since the primitive may be gone by then.
template <class Derived, class T, class Node = wait_queue::node>
class queued_wait : public primitive_wait<Derived, T>, protected Node {
protected:
  using Node::Node;
  queued_wait() = default;
  queued_wait(queued_wait&&) noexcept = default;
  queued_wait& operator=(queued_wait&&) noexcept = default;
  ~queued_wait() = default;

  static after_cancel wake_if(bool withdrawn) noexcept {
    return withdrawn ? after_cancel::wake : after_cancel::nothing;
  }

private:
  void on_notified() noexcept final { this->wake(); }
};

}  // namespace forkline::detail
