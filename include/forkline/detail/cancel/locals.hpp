// The values that a cancellation scope provides to the work below it. See task_local.hpp.
#pragma once

#include <forkline/detail/cancel/context.hpp>

#include <utility>

namespace forkline::detail {

/// The value that one task_local::with() provides. Each cancellation scope points at its innermost
/// binding, and each binding at the next one outwards. The chain does not change while work runs
/// below it, so reading needs no lock. A fork shares its parent's scope, and so pays nothing.
struct local_binding {
  const void* key = nullptr;
  const void* value = nullptr;
  const local_binding* outer = nullptr;
};

/// Makes `binding`, whose key and value are set, the innermost of a scope that was just entered.
inline void bind_local(cancel_scope& scope, local_binding& binding) noexcept {
  binding.outer = std::exchange(scope.locals, &binding);
}

/// Returns the value of the innermost binding of `key`, or null.
[[nodiscard]] inline const void* find_local(const cancel_scope& scope, const void* key) noexcept {
  const local_binding* binding = scope.locals;
  while (binding != nullptr && binding->key != key) binding = binding->outer;
  return binding != nullptr ? binding->value : nullptr;
}

}  // namespace forkline::detail
