// Tasks inside libuv's loop, on the program's only thread. A libuv timer sends numbers to a task,
// which adds them up, and then waits in vain for one more.
#include <forkline/channel.hpp>
#include <forkline/interop/event_loop.hpp>
#include <forkline/timeout.hpp>

#include <uv.h>

#include <chrono>
#include <exception>
#include <iostream>
#include <stdexcept>
#include <utility>

using namespace std::chrono_literals;

namespace {

constexpr int last_number = 3;

forkline::task<int> add_up(forkline::receiver<int> numbers) {
  int sum = 0;
  for (int number = 0; number != last_number; sum += number) {
    number = (co_await numbers.recv()).value();
    std::cout << "task: got " << number << '\n';
  }
  const auto more = co_await forkline::timeout(10ms, numbers.recv());
  if (!more) std::cout << "task: timed out\n";
  co_return sum;
}

struct program {
  forkline::hosted_runtime tasks;
  forkline::sender<int> numbers;
  forkline::future<int> sum;
  int sent = 0;
  uv_poll_t watcher{};
  uv_timer_t timer{};
};

void check(int status) {
  if (status < 0) throw std::runtime_error(uv_strerror(status));
}

// The send makes the runtime's descriptor readable, so libuv calls on_readable() next.
void on_timer(uv_timer_t* timer) {
  program& self = *static_cast<program*>(timer->data);
  self.numbers.try_send(++self.sent).value();
  if (self.sent == last_number) uv_close(reinterpret_cast<uv_handle_t*>(timer), nullptr);
}

void on_readable(uv_poll_t* watcher, int /*status*/, int /*events*/) {
  program& self = *static_cast<program*>(watcher->data);
  if (!self.tasks.run_ready()) {
    std::cout << "libuv: the runtime has terminated\n";
    uv_close(reinterpret_cast<uv_handle_t*>(watcher), nullptr);
  } else if (self.sum.valid() && self.sum.is_done()) {
    std::cout << "libuv: the sum is " << forkline::hosted_runtime::take_result(self.sum) << '\n';
    self.sum = {};
    self.tasks.shutdown();
  }
}

}  // namespace

int main() try {
  program self;
  auto [sending, receiving] = forkline::make_channel<int>(last_number);
  self.numbers = std::move(sending);
  self.sum = self.tasks.spawn(add_up(std::move(receiving)));

  uv_loop_t* const loop = uv_default_loop();
  check(uv_poll_init(loop, &self.watcher, self.tasks.native_handle()));
  check(uv_timer_init(loop, &self.timer));
  self.watcher.data = self.timer.data = &self;
  check(uv_poll_start(&self.watcher, UV_READABLE, on_readable));
  check(uv_timer_start(&self.timer, on_timer, 5, 5));

  uv_run(loop, UV_RUN_DEFAULT);  // It returns once both handles are closed.
  check(uv_loop_close(loop));
} catch (const std::exception& error) {
  std::cerr << "uv_loop: " << error.what() << '\n';
  return 1;
}
