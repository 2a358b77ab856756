// A program that crashes in a task, for check_outputs.py to look at with gdb.
//
//   crash_subject HOW
//
// The comment at the end of a line names it for the test.
#include <forkline/propagate.hpp>
#include <forkline/runtime.hpp>
#include <forkline/scope.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <cstdlib>
#include <string_view>

using namespace forkline;
using namespace std::chrono_literals;

namespace {

volatile bool is_doomed = true;

[[gnu::noinline]] void fail_in_a_function() {
  if (is_doomed) __builtin_trap();
}

task<> fail_at_once() {
  fail_in_a_function();  // at once
  co_return;
}

/// After the sleep, the stack holds none of its callers. A call that does not return also lets the
/// optimiser forget the address of the frame.
task<> abort_after(duration delay) {
  co_await sleep_for(delay);
  std::abort();  // abort
}

task<> sleep_then_call() {
  co_await sleep_for(1ms);
  co_await fail_at_once();  // call
}

task<> recurse(int depth) {
  if (depth != 0) co_await recurse(depth - 1);  // recurse
  co_await sleep_for(1ms);
  if (is_doomed) std::abort();  // bottom
}

task<> decoy() { co_await abort_after(24h); }

task<> child(std::string_view how) {
  this_task::set_name("child");
  if (how == "resumed" || how == "simulated") co_await abort_after(50ms);            // resumed
  if (how == "nested") co_await sleep_then_call();                                   // nested
  if (how == "recursive") co_await recurse(2);                                       // recursive
  if (how == "branch") co_await when_all(sleep_for(24h), timeout(24h, recurse(0)));  // branch
  if (how == "function") co_await spawn(fail_in_a_function);
}

task<> outer(std::string_view how) { co_await propagate(child(how)); }  // outer

task<> parent(std::string_view how) {
  this_task::set_name("parent");
  co_await with_scope([&](scope& children) {
    children.spawn(decoy());
    children.spawn(outer(how));
  });
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const std::string_view how = argv[1];
  if (how == "simulated") simulate(0, [&] { return parent(how); });
  if (how == "thread") fail_in_a_function();
  runtime({.workers = 2, .stall_threshold = 0s}).block_on(parent(how));
}
