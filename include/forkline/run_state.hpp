// The stages in the life of a runtime or a thread pool.
#pragma once

namespace forkline {

/// The state only ever advances, in this order.
enum class run_state {
  running,
  shutdown,  ///< New work is refused, but queued work still runs.
  stop,      ///< Queued work does not run, and running work is asked to stop.
  tidying,   ///< No thread is left to run work, and the final hooks are running.
  terminated,
};

}  // namespace forkline
