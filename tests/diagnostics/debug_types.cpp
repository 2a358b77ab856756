// Gives the subject the debug information that a library built with -g would, so that the test of
// the gdb script needs no second build of the library.
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/detail/await/primitive_wait.hpp>

using namespace forkline::detail;

void keep_debug_types(scheduler&, worker&, waiter&, task_list&, task_root&) {}
