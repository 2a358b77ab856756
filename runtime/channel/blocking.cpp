// Sends and receives that block a thread. The thread joins the channel's queue like a task, and
// sleeps on a futex until its request is notified.
#include <forkline/detail/channel/channel_wait.hpp>

#include <string>

#include "runtime/base/futex.hpp"
#include "runtime/base/process_exit.hpp"

namespace forkline::detail {
namespace {

class blocking_request final : public channel_request {
public:
  blocking_request(const char* function, channel_core& core, void* payload)
      : channel_request(core, payload), function_(function) {
    // A simulation runs the jobs of run_blocking() on its worker, outside any context.
    if (!in_simulation() || this_worker().current != nullptr) refuse_on_worker(function);
  }

  bool send() {
    if (!send_or_queue()) block();
    return succeeded();
  }
  bool recv() {
    if (!recv_or_queue()) block();
    return succeeded();
  }

private:
  void block() {
    if (in_simulation() && withdraw()) {
      throw usage_error(std::string(function_) +
                        " would wait, and so stop the only thread of this simulation: co_await "
                        "send() or recv() in a task instead");
    }
    // Acquire: pairs with the release in on_notified().
    while (is_notified_.load(std::memory_order_acquire) == 0) {
      futex_wait(is_notified_, 0, time_point::max());
    }
    stop_if_main_thread_is_held();
  }

  void on_notified() noexcept override {
    futex_word* const word = &is_notified_;
    word->store(1, std::memory_order_release);  // *this may be gone from here on.
    futex_wake_all(word);
  }

  const char* function_;
  futex_word is_notified_{0};
};

}  // namespace

bool send_blocking(channel_core& core, void* value) {
  return blocking_request("blocking_send", core, value).send();
}

bool recv_blocking(channel_core& core, void* optional) {
  return blocking_request("blocking_recv", core, optional).recv();
}

}  // namespace forkline::detail
