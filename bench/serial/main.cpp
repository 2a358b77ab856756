// The recursive workloads of bench/README.md with ordinary calls, on one thread.
#include <cstddef>

#include "bench/common/program.hpp"
#include "bench/common/recursions.hpp"

using namespace bench;

namespace {

/// Takes no instruction, but hides the value from the compiler and counts as a side effect. So the
/// compiler can neither merge equal calls, nor turn the last call into a loop.
number opaque(number value) {
  asm volatile("" : "+r"(value));
  return value;
}

struct calls {
  static number sum(auto left, auto right) {
    const number first = opaque(left());
    return first + opaque(right());
  }

  template <std::size_t Most>
  static number sum_of(std::size_t count, auto term) {
    number total = 0;
    for (std::size_t i = 0; i < count; ++i) total += opaque(term(i));
    return total;
  }
};

using work = recursions<calls>;

template <auto Work>
void measure(const arguments& given) {
  const stopwatch watch;
  watch.finish(Work(given));
}

void run_version(const arguments&) { report("version", __VERSION__); }

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"version", run_version},
                         {"fib", measure<work::fib_of>},
                         {"skynet", measure<work::skynet_of>},
                         {"queens", measure<work::queens_of>},
                         {"deep-tree", measure<work::deep_tree_of>},
                         {"bushy-tree", measure<work::bushy_tree_of>},
                         {"slow-leaves", measure<work::slow_leaves_of>},
                     });
}
