#include "runtime/base/thread.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <system_error>
#include <utility>

namespace forkline::detail {
namespace {

constexpr std::size_t max_name_length = 15;

struct start_up {
  std::string name;
  std::function<void()> body;
};

/// The affinity with which this thread began, or null if forkline did not start it.
thread_local constinit const cpu_mask* first_affinity = nullptr;

void* thread_main(void* argument) {
  const std::unique_ptr<start_up> start(static_cast<start_up*>(argument));
  pthread_setname_np(pthread_self(), start->name.c_str());
  const cpu_mask affinity = cpu_mask::of_calling_thread();
  first_affinity = &affinity;
  start->body();
  first_affinity = nullptr;
  return nullptr;
}

bool can_map(std::size_t bytes) noexcept {
  void* const memory =
      ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return memory != MAP_FAILED && ::munmap(memory, bytes) == 0;
}

/// pthread_create() gives EAGAIN both for too many threads and for too little memory.
std::string cause_of_failure(int error, std::size_t stack_bytes) {
  if (error == EPERM || error == ENOSYS) {
    return " (a seccomp filter forbids it: allow clone, and allow clone3 or give ENOSYS for it)";
  }
  if (error != EAGAIN && error != ENOMEM) return "";
  constexpr std::size_t more_than_a_guard = std::size_t{64} << 10;
  if (can_map(std::max(stack_bytes, stack_bytes + more_than_a_guard))) {
    return " (there are too many threads: see ulimit -u and the cgroup's pids.max)";
  }
  return " (there is no memory for a stack of " + std::to_string(stack_bytes >> 10) +
         " KiB: see ulimit -v and ulimit -d)";
}

}  // namespace

void thread::start(std::string name, std::size_t stack_bytes, std::function<void()> body) {
  name.resize(std::min(name.size(), max_name_length));
  auto start = std::make_unique<start_up>(start_up{std::move(name), std::move(body)});
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  if (stack_bytes == 0) {
    pthread_attr_getstacksize(&attributes, &stack_bytes);
    stack_bytes = std::max(stack_bytes, usual_stack_bytes);
  }
  int error = pthread_attr_setstacksize(&attributes, stack_bytes);
  if (error == 0) {
    const unpinned while_starting;
    error = pthread_create(&handle_, &attributes, thread_main, start.get());
  }
  pthread_attr_destroy(&attributes);
  if (error != 0) {
    throw std::system_error(
        error, std::system_category(),
        "cannot start thread " + start->name + cause_of_failure(error, stack_bytes));
  }
  [[maybe_unused]] const start_up* freed_by_the_thread = start.release();
  is_joinable_ = true;
}

void thread::join() noexcept {
  if (std::exchange(is_joinable_, false)) pthread_join(handle_, nullptr);
}

void thread::detach() noexcept {
  if (std::exchange(is_joinable_, false)) pthread_detach(handle_);
}

unpinned::unpinned() noexcept {
  if (first_affinity == nullptr) return;
  const cpu_mask present = cpu_mask::of_calling_thread();
  if (present == *first_affinity || present == cpu_mask::of_main_thread()) return;
  if (first_affinity->apply_to_calling_thread() == 0) pinned_to_ = present;
}

unpinned::~unpinned() {
  if (pinned_to_) pinned_to_->apply_to_calling_thread();
}

std::string thread_name(std::string stem, const std::string& suffix) {
  const std::size_t room = max_name_length - std::min(max_name_length, suffix.size() + 1);
  stem.resize(std::min(stem.size(), room));
  return stem + '-' + suffix;
}

bool is_forkline_thread() noexcept { return first_affinity != nullptr; }

const void*& thread_owner() noexcept {
  static thread_local const void* owner = nullptr;
  return owner;
}

}  // namespace forkline::detail
