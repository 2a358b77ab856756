// A handler for SIGSEGV that was there before the first compute() still gets its faults, and may
// mend them. This is a program of its own because only the first compute() of a process looks for
// one.
#include <forkline/compute.hpp>
#include <forkline/runtime.hpp>

#include <sys/mman.h>
#include <unistd.h>

#include <csignal>

namespace {

void* lazy_page = nullptr;

void open_page(int, siginfo_t* fault, void*) {
  if (fault->si_addr != lazy_page) _exit(1);
  mprotect(lazy_page, 1, PROT_READ | PROT_WRITE);
}

}  // namespace

int main() {
  lazy_page = mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  struct sigaction action{};
  action.sa_flags = SA_SIGINFO;
  action.sa_sigaction = open_page;
  sigaction(SIGSEGV, &action, nullptr);

  forkline::run(forkline::compute([] { *static_cast<volatile char*>(lazy_page) = 1; }));

  sigaction(SIGSEGV, nullptr, &action);
  const bool was_chained = action.sa_sigaction != open_page;
  return was_chained ? 0 : 1;
}
