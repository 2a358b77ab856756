#include <forkline/errors.hpp>
#include <forkline/pinned.hpp>

#include <string>

namespace forkline::detail {

void pin_rule::apply(cancel_scope& scope) const {
  const std::size_t index = worker.value_or(scope.owner->worker_index());
  if (const std::size_t count = scope.owner->worker_count(); index >= count) {
    throw usage_error("pinned_to(" + std::to_string(index) +
                      ") names no worker: this runtime's are numbered from 0 to " +
                      std::to_string(count - 1));
  }
  scope.place.pinned_to = static_cast<std::uint16_t>(index + 1);
}

}  // namespace forkline::detail
