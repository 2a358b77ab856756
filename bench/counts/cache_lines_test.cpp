// Checks the count of shared writes on accesses whose count is known.
#include "bench/counts/cache_lines.hpp"

#include <atomic>
#include <cstdio>
#include <mutex>
#include <thread>

namespace {

using bench::shared_writes;
using bench::write_kind;

struct alignas(64) line {
  std::atomic<int> word{0};
  volatile int plain = 0;
  std::mutex lock;
};

/// This thread writes a line, another thread calls `theirs` on it, and this one calls `ours`.
bool counts(const char* promise, write_kind kind, unsigned expected, void (*theirs)(line&),
            void (*ours)(line&)) {
  static line shared;
  shared.word = 0;
  std::thread([theirs] { theirs(shared); }).join();
  const auto before = shared_writes(kind);
  ours(shared);
  const bool holds = shared_writes(kind) - before == expected;
  std::printf("%s: %s\n", holds ? "ok" : "FAILED", promise);
  return holds;
}

void ignore(line&) {}
void look(line& target) { static_cast<void>(target.word.load()); }
void add(line& target) { ++target.word; }
void assign(line& target) { target.plain = 1; }
void lock(line& target) { const std::lock_guard held(target.lock); }
void look_and_add_twice(line& target) {
  look(target);
  add(target);
  add(target);
}

}  // namespace

int main() {
  constexpr write_kind atomic = write_kind::atomic;
  bool holds = counts("a write to a thread's own line is not shared", atomic, 0, ignore, add);
  holds &= counts("a write after another thread's write is shared", atomic, 1, add, add);
  holds &= counts("a read is not a write", atomic, 0, add, look);
  holds &= counts("only the first write after another thread's read is shared", atomic, 1, look,
                  look_and_add_twice);
  holds &= counts("a write beside another thread's is shared", write_kind::plain, 1, add, assign);
  holds &= counts("taking a mutex after another thread is shared", atomic, 1, lock, lock);
  return holds ? 0 : 1;
}
