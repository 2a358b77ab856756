// A static object that is never destroyed, because workers may still use it while the process
// exits.
#pragma once

#include <utility>

namespace forkline::detail {

template <class T>
union immortal {
  template <class... A>
  constexpr explicit immortal(std::in_place_t, A... args) : value(args...) {}
  ~immortal() {}  // NOLINT(modernize-use-equals-default): that would be deleted.

  T value;
};

}  // namespace forkline::detail
