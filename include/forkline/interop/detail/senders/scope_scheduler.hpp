// The scheduler on which an awaited sender was started, and to which it may come back.
//
// std::execution::task requires that this scheduler cannot fail, but a runtime refuses new tasks
// after shutdown(). It never refuses the child of a scope, so that is what this scheduler starts.
#pragma once

#include <forkline/interop/detail/senders/task_sender.hpp>
#include <forkline/scope.hpp>

#include <stdexec/execution.hpp>

#include <utility>

namespace forkline::detail {

/// Completes a receiver, even in a scope that has been cancelled.
template <class Receiver>
class set_value_operation final : public operation<set_value_operation<Receiver>, void> {
public:
  explicit set_value_operation(Receiver& receiver) noexcept : receiver_(&receiver) {}

  [[nodiscard]] bool begin(slot<void>& out) noexcept {
    stdexec::set_value(std::move(*receiver_));
    out.set_value();
    return true;
  }

private:
  Receiver* receiver_;
};

template <class Receiver>
class scope_operation_state {
public:
  using operation_state_concept = stdexec::operation_state_tag;

  scope_operation_state(scope& children, Receiver receiver)
      : children_(&children), receiver_(std::move(receiver)) {}
  scope_operation_state(scope_operation_state&&) = delete;

  /// There is no way to report a lack of memory, so that ends the program.
  void start() & noexcept { children_->spawn(set_value_operation<Receiver>(receiver_)); }

private:
  scope* children_;
  Receiver receiver_;
};

struct scope_scheduler {
  using scheduler_concept = stdexec::scheduler_tag;

  struct sender {
    using sender_concept = stdexec::sender_tag;

    template <class Self, class... Env>
    static consteval auto get_completion_signatures() noexcept {
      return stdexec::completion_signatures<stdexec::set_value_t()>();
    }

    template <stdexec::receiver Receiver>
    [[nodiscard]] scope_operation_state<Receiver> connect(Receiver receiver) const {
      return {*children, std::move(receiver)};
    }

    [[nodiscard]] completes_on<scope_scheduler> get_env() const noexcept;

    scope* children;
  };

  [[nodiscard]] sender schedule() const noexcept { return {children}; }

  [[nodiscard]] static constexpr stdexec::forward_progress_guarantee query(
      stdexec::get_forward_progress_guarantee_t) noexcept {
    return stdexec::forward_progress_guarantee::parallel;
  }

  friend bool operator==(scope_scheduler, scope_scheduler) noexcept = default;

  scope* children;
};

inline completes_on<scope_scheduler> scope_scheduler::sender::get_env() const noexcept {
  return {{children}};
}

}  // namespace forkline::detail
