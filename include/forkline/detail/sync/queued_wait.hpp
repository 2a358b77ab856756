// The base of every primitive wait whose source is a wait_queue.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/sync/choice.hpp>
#include <forkline/detail/sync/wait_queue.hpp>

namespace forkline::detail {

/// The waiter of a select, which the winning case wakes. See detail/select/select_wait.hpp.
class choosing_waiter : public waiter, public choice {
protected:
  choosing_waiter() = default;
  ~choosing_waiter() = default;
};

/// A primitive wait that is also a node of a wait queue, and is woken when that node is notified.
/// The notifier must store everything that finish() needs in the Node, because the primitive may
/// have been destroyed by the time the task runs.
template <class Derived, class T, class Node = wait_queue::node>
class queued_wait : public primitive_wait<Derived, T>, protected Node {
public:
  /// `Derived` may hide this with true if its source follows the protocol in choice.hpp. Its
  /// attempt() must then take no lock, and this class must be able to call it.
  static constexpr bool is_selectable = false;

  // A select calls these three in place of start().

  /// Returns true if the case has won at once. Otherwise it has been queued, or has lost.
  [[nodiscard]] bool arm_case(choosing_waiter& select, case_number number) noexcept {
    this->where = select.where;
    this->next_runnable = &select;  // A case never joins a run queue, so the link is free.
    this->become_case(number);
    const case_id id{&select, number};
    {
      const choice_guard deciding(id);
      if (!id.can_win()) return false;
      if (static_cast<Derived&>(*this).attempt()) {
        id.win();
        return true;
      }
    }
    return !this->arm();
  }
  void withdraw_case() noexcept { static_cast<void>(this->on_cancel()); }
  void complete_case(slot<T>& out) noexcept { this->complete(out); }

protected:
  using Node::Node;

  /// Converts the result of wait_queue::withdraw() to the result of on_cancel().
  static after_cancel wake_if(bool withdrawn) noexcept {
    return withdrawn ? after_cancel::wake : after_cancel::nothing;
  }

private:
  choosing_waiter* select() const noexcept {
    return static_cast<choosing_waiter*>(this->next_runnable);
  }
  choice* shared_choice() const noexcept final { return select(); }

  void on_notified() noexcept final {
    if (Derived::is_selectable && this->is_case()) return select()->wake();
    this->wake();
  }
};

}  // namespace forkline::detail
