// Gives the subject the debug information that a library built with -g would, so that the test of
// the gdb script needs no second build of the library.
#include "runtime/simulation/simulator.hpp"

#include <forkline/detail/await/coroutine.hpp>
#include <forkline/detail/sync/lock_core.hpp>

using namespace forkline::detail;

void keep_debug_types(simulator&, worker&, waiter&, task_list&, task_root&, lock_core&,
                      coroutine_base&) {}
