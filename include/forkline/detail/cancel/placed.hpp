// The operation that runs work in a scheduling group, on a strand or on one worker.
//
// It is a cancellation scope with a placement of its own, which all the work below inherits. The
// scheduler looks at a placement only when a slice starts. So the operation ends the slice and
// queues itself twice: to enter the new placement, and to return to its caller's.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/external_awaiter.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

namespace forkline::detail {

/// Counts one unfinished operation of a group or a strand, from when it is made.
class work_ticket {
public:
  explicit work_ticket(std::atomic<std::size_t>& count) noexcept : count_(&count) {
    count.fetch_add(1, std::memory_order_relaxed);
  }
  work_ticket(work_ticket&& other) noexcept : count_(std::exchange(other.count_, nullptr)) {}
  work_ticket& operator=(work_ticket&& other) noexcept {
    work_ticket taken(std::move(other));
    std::swap(count_, taken.count_);
    return *this;
  }
  ~work_ticket() { give_back(); }

  void give_back() noexcept {
    // Release: pairs with the acquire in the destructor of the count's owner.
    if (count_ != nullptr) std::exchange(count_, nullptr)->fetch_sub(1, std::memory_order_release);
  }

private:
  std::atomic<std::size_t>* count_;
};

/// `Rule` has two members. `void apply(cancel_scope&)` changes the placement of a scope that was
/// just entered, and may throw. `void finish()` is called once the work has left it.
template <class Rule, class W>
class [[nodiscard]] placed_operation final
    : public wrapper<placed_operation<Rule, W>, awaited<W>, awaited<W>> {
public:
  placed_operation(Rule rule, W&& work)
      : rule_(std::move(rule)), work_(std::in_place, detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard]] bool begin(slot<awaited<W>>& out) noexcept {
    this->out_ = &out;
    scope_.enter(*this_worker().current);
    try {
      rule_.apply(scope_);
    } catch (...) {
      this->set_current_exception();
      finish();
      return true;
    }
    this->where = &scope_;
    enqueue(*this);  // *this may be gone from here on.
    return false;
  }

private:
  void run() noexcept override {
    if (!work_) {
      finish();
      this_worker().next = this->out_;
      return;
    }
    if (this->status() == completion_status::pending && !start_child(*work_, *this, scope_)) return;
    work_.reset();  // What it owns is destroyed where it ran.
    this->where = scope_.parent;
    scope_.owner->leave_placement(*this);  // *this may be gone from here on.
  }

  void finish() noexcept {
    scope_.leave();
    rule_.finish();
    this->out_->set_completion_from(*this);
  }

  Rule rule_;
  cancel_scope scope_;
  std::optional<operation_for<W>> work_;  // Empty on the way back.
};

}  // namespace forkline::detail
