#include <forkline/single_flight.hpp>

namespace forkline::detail {

void refuse_own_flight(const task_root& call) {
  // The children of a scope are tasks of their own, below the task that made the scope.
  for (const task_root* task = this_worker().current->nearest_scope->task; task != nullptr;
       task = task->parent->nearest_scope->task) {
    if (task == &call) {
      throw_usage_error(
          "single_flight: a call asked for its own key, and would wait for itself for ever: call "
          "the function behind it directly");
    }
  }
}

}  // namespace forkline::detail
