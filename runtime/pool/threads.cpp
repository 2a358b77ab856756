// How a pool starts, configures and retires its threads.
#include "runtime/pool/pool_core.hpp"

#include <forkline/errors.hpp>

#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <system_error>

#include "runtime/base/thread.hpp"
#include "runtime/pool/simulated_threads.hpp"

namespace forkline::detail {
namespace {

constexpr int min_nice = -20;
constexpr int max_nice = 19;

[[noreturn]] void throw_bad_setting(const std::string& what) {
  throw usage_error("thread_factory: thread_settings::" + what);
}

int set_cpus(const std::vector<std::size_t>& cpus) {
  cpu_set_t set;
  CPU_ZERO(&set);
  for (const std::size_t cpu : cpus) CPU_SET(cpu, &set);
  return ::pthread_setaffinity_np(::pthread_self(), sizeof set, &set);
}

/// On Linux the nice value belongs to a thread, not to its process.
int set_nice(int nice) {
  return ::setpriority(PRIO_PROCESS, static_cast<id_t>(::gettid()), nice) == 0 ? 0 : errno;
}

/// Fills in the default name. Throws `usage_error` if a field is out of range.
void resolve_settings(thread_settings& settings, const std::string& pool_name, std::size_t number) {
  const auto min_stack = static_cast<std::size_t>(PTHREAD_STACK_MIN);
  if (settings.stack_size != 0 && settings.stack_size < min_stack) {
    throw_bad_setting("stack_size must be 0 or at least " + std::to_string(min_stack));
  }
  if (settings.nice && (*settings.nice < min_nice || *settings.nice > max_nice)) {
    throw_bad_setting("nice must be from -20 to 19");
  }
  for (const std::size_t cpu : settings.cpus) {
    if (cpu >= CPU_SETSIZE) throw_bad_setting("cpus must be below " + std::to_string(CPU_SETSIZE));
  }
  if (settings.name.empty()) settings.name = thread_name(pool_name, std::to_string(number));
}

/// Sets the calling thread's affinity and nice value. It tries both, and then throws
/// std::system_error if either was refused.
void apply_settings(const thread_settings& settings) {
  const int cpus_error = settings.cpus.empty() ? 0 : set_cpus(settings.cpus);
  const int nice_error = settings.nice ? set_nice(*settings.nice) : 0;
  if (cpus_error != 0) {
    throw std::system_error(cpus_error, std::system_category(),
                            "thread " + settings.name +
                                " runs without its thread_settings::cpus: name a processor that "
                                "this process may use");
  }
  if (nice_error != 0) {
    throw std::system_error(nice_error, std::system_category(),
                            "thread " + settings.name +
                                " runs without its thread_settings::nice: lowering it takes "
                                "CAP_SYS_NICE or a higher RLIMIT_NICE");
  }
}

}  // namespace

/// The new thread may retire, and be joined or detach itself, before start() has returned. The
/// mutex makes those calls wait until start() has stored the thread's handle.
class pool_thread {
public:
  void start(const thread_settings& settings, std::function<void()> body) {
    const std::lock_guard guard(mutex_);
    thread_.start(settings.name, settings.stack_size, std::move(body));
  }
  void join() noexcept {
    const std::lock_guard guard(mutex_);
    thread_.join();
  }
  void detach() noexcept {
    const std::lock_guard guard(mutex_);
    thread_.detach();
  }

private:
  std::mutex mutex_;
  thread thread_;
};

std::exception_ptr pool_core::add_thread(held_lock& lock, job_ptr& first) noexcept {
  const std::size_t jobs = first ? 1 : 0;
  const std::size_t number = next_thread_number_++;
  control_.add_thread();
  active_.fetch_add(jobs, std::memory_order_relaxed);
  const std::size_t count = thread_count();
  lock.unlock();
  std::exception_ptr failure;
  try {
    start_thread(number, first.get());
    // NOLINTNEXTLINE(bugprone-unused-return-value): the thread has it, and may be done with it.
    static_cast<void>(first.release());
  } catch (...) {
    failure = std::current_exception();
  }
  lock.lock();
  if (!failure) {
    largest_ = std::max(largest_, count);
    return nullptr;
  }
  active_.fetch_sub(jobs, std::memory_order_relaxed);
  control_.remove_thread();
  // Other jobs may have been accepted while this thread was counted. If no thread is left to run
  // them, they fail with the same error.
  if (thread_count() == 0) rejected_ += drain(lock, failure, &failure);
  terminate_if_finished(lock);
  return failure;
}

void pool_core::start_thread(std::size_t number, pool_job* first) {
  thread_settings settings;
  if (options_.thread_factory) settings = options_.thread_factory(number);
  resolve_settings(settings, options_.name, number);
  if (simulated_) return simulated_->start(number, std::move(settings.name), first);
  const auto own = std::make_shared<pool_thread>();
  own->start(settings, [this, self = shared_from_this(), own, settings, first] {
    current_ = this;
    thread_owner() = runtime_;
    call_hook(sink_, &apply_settings, settings);
    retire(own, thread_loop(job_ptr(first)));
  });
}

void pool_core::retire(const std::shared_ptr<pool_thread>& own, held_lock lock) noexcept {
  control_.remove_thread();
  const bool must_detach = is_joining_done_;
  const auto previous = must_detach ? nullptr : std::exchange(last_retired_, own);
  terminate_if_finished(lock);
  wake_and_unlock(lock);  // This thread may have been the only one searching.
  if (must_detach) own->detach();
  if (previous) previous->join();
}

void pool_core::join_last_retired() noexcept {
  held_lock lock(lock_);
  is_joining_done_ = true;
  const auto last = std::move(last_retired_);
  lock.unlock();
  if (last) last->join();
}

std::size_t pool_core::prestart(std::size_t count) {
  const auto self = shared_from_this();
  job_ptr none;
  std::size_t started = 0;
  held_lock lock(lock_);
  while (started < count && state() == run_state::running &&
         thread_count() < limits_.core_threads) {
    if (const auto failure = add_thread(lock, none)) std::rethrow_exception(failure);
    ++started;
  }
  return started;
}

void pool_core::change_limits(const std::function<void(pool_limits&)>& change) {
  const auto self = shared_from_this();
  held_lock lock(lock_);
  pool_limits wanted = limits_;
  change(wanted);
  limits_ = checked_limits(wanted, options_.queue_capacity);
  queue_.recall_batch();
  unpark_all();

  const auto needs_thread = [this] {
    admit_waiting();
    if (state() >= run_state::stop || thread_count() >= limits_.max_threads) return false;
    return queue_.has_waiting() ||
           (thread_count() < limits_.core_threads && queue_.size() > idle_threads());
  };
  job_ptr none;
  while (needs_thread()) {
    if (const auto failure = add_thread(lock, none)) std::rethrow_exception(failure);
  }
}

}  // namespace forkline::detail
