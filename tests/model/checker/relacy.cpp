// The only file that includes Relacy, which schedules the threads and decides what each load reads.
//
// A modelled atomic is ordinary memory that holds its latest value. Relacy's atomic for that
// address is created at the first access, and created again if a non-atomic write has changed the
// value.
#include <cstring>
#include <optional>
#include <random>
#include <sstream>
#include <string_view>
#include <thread>

#include "tests/model/checker/checker.hpp"
#include "tests/model/checker/memory.hpp"
#include "tests/support/thread_storage.hpp"

// clang-format off: last, because it redefines parts of the language and of POSIX.
#include <relacy/relacy.hpp>
// clang-format on
#undef new
#undef delete
#undef memory_order_relaxed
#undef memory_order_seq_cst

namespace model {
namespace {

/// A run that takes more steps is a livelock.
constexpr unsigned most_steps = 400'000;
/// A deadline after this time never passes.
constexpr std::int64_t horizon_ns = 60'000'000'000;
constexpr std::size_t steps_shown = 150;

using relacy_atomic = rl::atomic<std::uint64_t>;

struct thread_state {
  void* (*body)(void*) = nullptr;
  void* argument = nullptr;
  rl::dyn_thread handle;
  const void* sleeps_on = nullptr;
  unsigned steps_per_turn = 1;
};

const std::function<void()>* scenario = nullptr;
weakening weakened;
thread_storage<max_threads> storage;

/// The state of one run. Relacy constructs a new one each time.
struct run : rl::test_suite<run, 1> {
  static constexpr rl::thread_id_t dynamic_thread_count = max_threads - 1;
  static inline run* current = nullptr;

  void thread(unsigned);
  void after() const {
    if (memory::live_allocations() != 0) memory::report("memory was leaked");
  }

  std::minstd_rand random;
  rl::map<void*, std::optional<relacy_atomic>>::type atomics;
  std::array<thread_state, max_threads> started;  // In the order of their start.
  std::array<thread_state*, max_threads> by_index{};
  int started_count = 1;
  std::int64_t now_ns = 1'000'000'000;
  bool is_frozen = false;
};

int self() { return rl::ctx().current_thread(); }
rl::debug_info info_of(place where) { return {"", where.file_name(), where.line()}; }

/// A guard that lives for one call from the scenario into the checker, during which other threads
/// may run.
struct in_checker {
  in_checker() { memory::is_watching = false; }
  ~in_checker() {
    storage.switch_to(self());
    memory::is_watching = true;
  }
};

/// Switches threads on only some steps. By itself Relacy would switch at every step, and so would
/// hardly ever delay one thread for long.
void maybe_switch() {
  run& now = *run::current;
  if (now.random() % now.by_index[self()]->steps_per_turn == 0) rl::ctx().sched();
}

void* run_thread(void* started) {
  auto& state = *static_cast<thread_state*>(started);
  run::current->by_index[self()] = &state;
  state.steps_per_turn = 1U << (run::current->random() % 7);
  const stack_t& stack = rl::ctx().threadx_->fiber_.fib.uc_stack;
  memory::watch_stack(self(), {static_cast<const std::byte*>(stack.ss_sp), stack.ss_size});
  storage.reset(self());
  storage.switch_to(self());
  memory::is_watching = true;
  state.body(state.argument);
  memory::is_watching = false;
  return nullptr;
}

void run::thread(unsigned) {
  current = this;
  constexpr unsigned half = 1U << 16;  // Relacy draws 16 bits at a time.
  const unsigned high = rl::rand(half);
  random.seed((high * half) + rl::rand(half));
  storage.switch_to(storage.real_thread);
  memory::begin_run();
  started[0].body = [](void*) -> void* { return (*scenario)(), nullptr; };
  run_thread(started.data());
}

bool is_weakened(access kind, place where) {
  return weakened.function != nullptr && weakened.kind == kind &&
         std::strstr(where.function_name(), weakened.function) != nullptr;
}

rl::memory_order order_of(std::memory_order order, access kind, place where) {
  static_assert(static_cast<int>(std::memory_order_seq_cst) == rl::mo_seq_cst);
  return is_weakened(kind, where) ? rl::mo_relaxed : static_cast<rl::memory_order>(order);
}

// These assume a little-endian processor, as all those that forkline runs on are.
std::uint64_t read(word at) {
  std::uint64_t value = 0;
  std::memcpy(&value, at.address, at.size);
  return value;
}

std::uint64_t write(word at, std::uint64_t value) {
  std::memcpy(at.address, &value, at.size);
  return read(at);
}

/// Stores `value` as if that had happened before any thread began. The store is visible to every
/// thread, and orders nothing.
void initialise(relacy_atomic& fresh, std::uint64_t value, place where) {
  auto& thread = static_cast<rl::thread_info<max_threads>&>(*rl::ctx().threadx_);
  std::array<rl::timestamp_t, max_threads> released{};
  const rl::timestamp_t clock = std::exchange(thread.own_acq_rel_order_, 0);
  std::ranges::swap_ranges(released, thread.release_fence_order_);
  fresh.store(value, rl::mo_relaxed, info_of(where));
  std::ranges::swap_ranges(released, thread.release_fence_order_);
  thread.own_acq_rel_order_ = clock;
}

/// Lets others run, then calls `act` with the atomic for `at` as one indivisible step.
template <class Act>
std::uint64_t step(word at, place where, Act act) {
  {
    const in_checker call;
    maybe_switch();
  }
  memory::note_access(at.address, at.size, false, __builtin_return_address(0));
  const in_checker call;
  const rl::preemption_disabler indivisible(rl::ctx());
  auto& atomic = run::current->atomics[at.address];
  if (!atomic || atomic->debug_value() != read(at)) initialise(atomic.emplace(), read(at), where);
  return act(*atomic);
}

std::uint64_t changed(std::uint64_t value, change how, std::uint64_t operand) {
  switch (how) {
    case change::add:
      return value + operand;
    case change::subtract:
      return value - operand;
    case change::bit_and:
      return value & operand;
    case change::bit_or:
      return value | operand;
    case change::exchange:
      break;
  }
  return operand;
}

/// Returns the fault and the last steps from Relacy's output, which lists the fault, every step,
/// and then each thread's steps again.
std::string summary(std::string_view output) {
  output = output.substr(output.find('\n') + 1);
  const std::size_t heading = output.find("execution history");
  const std::string_view steps = output.substr(heading, output.find("\nthread 0:") - heading);
  std::size_t from = steps.size();
  for (std::size_t shown = 0; shown < steps_shown && from != 0; ++shown) {
    from = steps.rfind('\n', from - 1);
    if (from == std::string_view::npos) from = 0;
  }
  return std::string(output.substr(0, heading)).append(steps.substr(from));
}

}  // namespace

std::string explore(unsigned runs, const std::function<void()>& body, weakening weaken) {
  // std::shared_ptr uses non-atomic counts until the process has started a second thread.
  std::thread([] {}).join();
  scenario = &body;
  weakened = weaken;
  std::ostringstream output;
  std::ostream discarded(nullptr);
  rl::test_params params;
  params.iteration_count = runs;
  params.execution_depth_limit = most_steps;
  params.output_stream = &output;
  params.progress_stream = &discarded;
  const bool passed = rl::simulate<run>(params);
  storage.switch_to(storage.real_thread);
  return passed ? std::string() : summary(output.view());
}

memory::running_thread memory::running() noexcept {
  const rl::thread_info_base& thread = *rl::ctx().threadx_;
  return {thread.index_, thread.acq_rel_order_};
}

void memory::report(const char* fault) noexcept {
  is_watching = false;
  rl::ctx().fail_test(fault, rl::test_result_user_invariant_failed, {});
}

void require(bool holds, place where) noexcept {
  if (holds) return;
  memory::is_watching = false;
  rl::ctx().fail_test("", rl::test_result_user_assert_failed, info_of(where));
}

unsigned choose(unsigned limit) noexcept { return run::current->random() % limit; }

void yield() noexcept {
  const in_checker call;
  rl::ctx().sched();
}

int start_thread(void* (*body)(void*), void* argument) noexcept {
  const in_checker call;
  const int id = run::current->started_count++;
  if (id == max_threads) memory::report("the scenario starts more than max_threads");
  thread_state& state = run::current->started[id];
  state.body = body;
  state.argument = argument;
  state.handle.start(run_thread, &state);
  return id;
}

void join_thread(int id) noexcept {
  const in_checker call;
  run::current->started[id].handle.join();
}

bool sleep_on(const void* key, std::int64_t deadline_ns, place where) noexcept {
  const in_checker call;
  run& now = *run::current;
  now.by_index[self()]->sleeps_on = key;
  const bool is_timed = !now.is_frozen && deadline_ns < horizon_ns;
  const rl::unpark_reason reason =
      rl::ctx().park_current_thread(is_timed, false, false, info_of(where));
  now.by_index[self()]->sleeps_on = nullptr;
  rl::ctx().threadx_->last_yield_ = 0;  // Otherwise Relacy would give it no more stale reads.
  if (reason != rl::unpark_reason_timeout) return true;
  now.now_ns = std::max(now.now_ns, deadline_ns);
  return false;
}

void wake_all(const void* key) noexcept {
  const in_checker call;
  for (int index = 0; index < max_threads; ++index) {
    thread_state* each = run::current->by_index[index];
    if (each == nullptr || each->sleeps_on != key) continue;
    each->sleeps_on = nullptr;
    rl::ctx().unpark_thread(index, false, {});
  }
}

std::int64_t now_ns() noexcept { return run::current->now_ns; }
void freeze_time() noexcept { run::current->is_frozen = true; }

// The test program's own atomics also come here, outside any run. There is only one thread then, so
// they are plain accesses.

std::uint64_t load(word at, std::memory_order order, place where) noexcept {
  if (!memory::is_watching) return read(at);
  return step(at, where, [&](relacy_atomic& atomic) {
    return atomic.load(order_of(order, access::load, where), info_of(where));
  });
}

void store(word at, std::uint64_t value, std::memory_order order, place where) noexcept {
  if (!memory::is_watching) return static_cast<void>(write(at, value));
  step(at, where, [&](relacy_atomic& atomic) {
    atomic.store(write(at, value), order_of(order, access::store, where), info_of(where));
    return value;
  });
}

std::uint64_t update(word at, change how, std::uint64_t operand, std::memory_order order,
                     place where) noexcept {
  if (!memory::is_watching) {
    const std::uint64_t before = read(at);
    write(at, changed(before, how, operand));
    return before;
  }
  return step(at, where, [&](relacy_atomic& atomic) {
    return atomic.exchange(write(at, changed(read(at), how, operand)),
                           order_of(order, access::update, where), info_of(where));
  });
}

std::uint64_t compare_exchange(word at, std::uint64_t expected, std::uint64_t desired,
                               std::memory_order success, std::memory_order failure,
                               place where) noexcept {
  if (!memory::is_watching) {
    const std::uint64_t before = read(at);
    if (before == expected) write(at, desired);
    return before;
  }
  return step(at, where, [&](relacy_atomic& atomic) {
    if (read(at) == expected) {
      return atomic.exchange(write(at, desired), order_of(success, access::update, where),
                             info_of(where));
    }
    atomic.compare_exchange_strong(expected, desired, order_of(failure, access::update, where),
                                   info_of(where));
    return expected;
  });
}

void fence(std::memory_order order, place where) noexcept {
  if (is_weakened(access::fence, where)) return;
  const in_checker call;
  maybe_switch();
  const rl::preemption_disabler indivisible(rl::ctx());
  rl::atomic_thread_fence(order_of(order, access::fence, where), info_of(where));
}

void fence_every_thread(place where) noexcept {
  if (is_weakened(access::fence, where)) return;
  const in_checker call;
  maybe_switch();
  rl::systemwide_fence(info_of(where));
}

}  // namespace model
