// An exception's type is the program's, so it has no room for a trace. The traces are in a table
// instead, under the addresses of the exception objects.
//
// An entry must go when its exception does, or a later exception at that address would inherit it.
// Holding an exception_ptr would prevent that, but would delay the exception's destructor. So the
// table puts a function of its own in place of the destructor, which the Itanium C++ ABI stores in
// a header before the object. That function removes the entry and calls the real destructor. It
// runs only when no exception_ptr is left, so it cannot race with an update.
#include "runtime/base/failure_trace.hpp"

#include <forkline/detail/base/address_hash.hpp>

#include <unwind.h>

#include <array>
#include <cstdlib>
#include <map>
#include <mutex>
#include <new>
#include <utility>

#include "runtime/base/describe.hpp"
#include "runtime/base/immortal.hpp"
#include "runtime/base/standard_descriptors.hpp"

namespace forkline {
namespace detail {
namespace {

using destructor = void (*)(void*);

/// The end of __cxa_exception, as in section 2.2.1 of the ABI's part on exception handling.
struct exception_header {
  void* type;
  destructor destroy;
  void* unexpected_handler;
  void* terminate_handler;
  void* next_exception;
  int handler_count;
#if defined(__ARM_EABI_UNWINDER__)
  void* next_propagating_exception;
  int propagation_count;
#else
  int handler_switch_value;
  void* action_record;
  void* language_specific_data;
  void* catch_temp;
  void* adjusted_ptr;
#endif
  _Unwind_Exception unwind_header;
};

/// An exception_ptr is only the address of the object, in libstdc++ and in libc++.
void* object_of(const std::exception_ptr& error) noexcept {
  static_assert(sizeof error == sizeof(void*));
  return *reinterpret_cast<void* const*>(&error);
}

struct stored_trace : growing_trace {
  destructor destroy = nullptr;
};

struct alignas(64) trace_shard {
  std::mutex lock;
  std::map<void*, stored_trace> entries;  // Unlike a hash table, it holds no memory when empty.
};

/// Several, so that workers which all fail at once seldom wait for each other.
constexpr unsigned shard_bits = 4;

trace_shard& shard_of(const void* object) noexcept {
  static immortal<std::array<trace_shard, 1U << shard_bits>> shards(std::in_place);
  return shards.value[address_hash(object) >> (64 - shard_bits)];
}

void forget_and_destroy(void* object) {
  trace_shard& home = shard_of(object);
  std::unique_lock guard(home.lock);
  const auto removed = home.entries.extract(object);
  guard.unlock();
  if (removed.mapped().destroy != nullptr) removed.mapped().destroy(object);
}

/// While this exists, std::terminate() prints the trace of an exception that nobody caught, before
/// it calls the handler that was there before.
class terminate_hook {
public:
  terminate_hook() noexcept {
    previous = std::get_terminate();
    std::set_terminate(on_terminate);
  }
  terminate_hook(const terminate_hook&) = delete;
  terminate_hook& operator=(const terminate_hook&) = delete;
  /// This code may be in a plug-in that is being unloaded.
  ~terminate_hook() {
    if (std::get_terminate() == on_terminate) std::set_terminate(previous);
  }

private:
  [[noreturn]] static void on_terminate() noexcept {
    if (const std::string trace = describe_trace(std::current_exception()); !trace.empty()) {
      write_to_stderr("forkline: an exception that nobody caught came this way:\n" + trace);
    }
    if (previous != nullptr) previous();
    std::abort();
  }

  static inline std::terminate_handler previous = nullptr;
};

}  // namespace

void update_trace(const std::exception_ptr& error,
                  const std::function<void(growing_trace&)>& change) noexcept {
  static const terminate_hook hook;
  void* const object = object_of(error);
  trace_shard& home = shard_of(object);
  try {
    const std::lock_guard guard(home.lock);
    const auto [found, is_new] = home.entries.try_emplace(object);
    if (is_new) {
      exception_header& header = *(static_cast<exception_header*>(object) - 1);
      found->second.destroy = std::exchange(header.destroy, forget_and_destroy);
    }
    change(found->second);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the trace is then shorter.
  }
}

std::string describe_trace(const std::exception_ptr& error) noexcept {
  try {
    return to_string(trace_of(error));
  } catch (const std::bad_alloc&) {
    return {};
  }
}

}  // namespace detail

failure_trace trace_of(const std::exception_ptr& error) {
  void* const object = detail::object_of(error);
  detail::trace_shard& home = detail::shard_of(object);
  const std::lock_guard guard(home.lock);
  const auto found = home.entries.find(object);
  return found != home.entries.end() ? found->second.trace : failure_trace();
}

std::string to_string(const failure_trace& trace) {
  std::string text;
  for (const failure_leg& leg : trace.legs) {
    if (leg.task_name.empty() && leg.awaits.empty()) continue;
    text += "  in " + detail::describe_task(leg.task_name) + '\n';
    for (const std::source_location& place : leg.awaits) {
      text += "    through the co_await at " + detail::describe_place(place) + '\n';
    }
  }
  if (trace.omitted_awaits != 0) {
    text += "    and " + std::to_string(trace.omitted_awaits) + " more\n";
  }
  return text;
}

}  // namespace forkline
