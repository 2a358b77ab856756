// Records a short trace: two clients send requests through a channel to a handler that forks.
//
//   trace > trace.json
//
// Open the file in Perfetto, or draw it with tools/draw-trace.
#include <forkline/forkline.hpp>

#include <chrono>
#include <exception>
#include <iostream>
#include <string>
#include <utility>

namespace {

using namespace std::chrono_literals;
using request = std::chrono::microseconds;  // How long the request takes to handle.

void compute_for(request span) {
  const forkline::time_point end = forkline::now() + span;
  while (forkline::now() < end) {
  }
}

forkline::task<> work_through(request rest) {
  if (rest <= 200us) co_return compute_for(rest);
  co_await forkline::when_all(work_through(rest / 2), work_through(rest / 2));
}

forkline::task<> client(std::string name, request size, forkline::sender<request> requests) {
  forkline::this_task::set_name(name);
  for (int round = 0; round < 2; ++round) {
    co_await forkline::sleep_for(size);
    compute_for(300us);
    const auto sent = co_await requests.send(size);
    sent.value();
  }
}

forkline::task<> handler(forkline::receiver<request> requests) {
  forkline::this_task::set_name("handler");
  while (true) {
    const auto next = co_await requests.recv();
    if (!next) co_return;
    co_await work_through(*next);
  }
}

}  // namespace

int main() try {
  forkline::runtime runtime({.workers = 2});
  auto [requests, inbox] = forkline::make_channel<request>(4);

  runtime.start_trace();
  auto handled = runtime.spawn(handler(std::move(inbox)));
  runtime.spawn(client("client a", 600us, requests));
  runtime.spawn(client("client b", 1400us, std::move(requests)));
  runtime.block_on(std::move(handled));
  std::cout << runtime.stop_trace();
} catch (const std::exception& error) {
  std::cerr << "trace: " << error.what() << '\n';
  return 1;
}
