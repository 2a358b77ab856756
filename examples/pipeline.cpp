// A pipeline of three stages, with back-pressure and a clean stop.
//
//   source --numbers--> 3 squarers --squares--> sink
//
// The sink is slow and the channels are bounded, so the source is held to the sink's pace. To stop,
// we signal only the source. Each stage ends when its input is closed and drained, and closes its
// own output by dropping its sender, so nothing that was read is lost.
#include <forkline/forkline.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <utility>

namespace fl = forkline;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t capacity = 4;
constexpr std::size_t squarers = 3;
constexpr std::size_t enough = 100;
/// The most values in flight: both channels full, and one held by each squarer and by the sink.
constexpr std::size_t max_in_flight = 2 * capacity + squarers + 1;

struct totals {
  std::size_t read = 0;
  std::size_t greatest_lead = 0;
  std::atomic<std::size_t> written{0};
  std::uint64_t sum = 0;
};

fl::task<> source(fl::sender<std::uint64_t> numbers, fl::event& stop, totals& seen) {
  while (!stop.is_set()) {
    const fl::result<> sent = co_await numbers.send(seen.read + 1);  // Waits for room.
    if (!sent) co_return;
    ++seen.read;
    seen.greatest_lead = std::max(seen.greatest_lead, seen.read - seen.written);
  }
}

fl::task<> square(fl::receiver<std::uint64_t> numbers, fl::sender<std::uint64_t> squares) {
  while (const auto number = co_await numbers.recv()) {
    const fl::result<> sent = co_await squares.send(*number * *number);
    if (!sent) co_return;
  }
}

fl::task<> sink(fl::receiver<std::uint64_t> squares, fl::event& stop, totals& seen) {
  while (const auto value = co_await squares.recv()) {
    co_await fl::sleep_for(1ms);  // A slow disk.
    seen.sum += *value;
    if (++seen.written == enough) stop.set();
  }
}

fl::task<> pipeline(totals& seen) {
  fl::event stop;
  co_await fl::with_scope([&](fl::scope& stages) {
    // These ends are destroyed when this function returns, so the stages hold the only copies.
    const auto [numbers_in, numbers_out] = fl::make_channel<std::uint64_t>(capacity);
    const auto [squares_in, squares_out] = fl::make_channel<std::uint64_t>(capacity);
    stages.spawn(source(numbers_in, stop, seen));
    for (std::size_t count = 0; count < squarers; ++count) {
      stages.spawn(square(numbers_out, squares_in));
    }
    stages.spawn(sink(squares_out, stop, seen));
  });
}

}  // namespace

int main() {
  totals seen;
  fl::run(pipeline(seen));

  const std::uint64_t last = seen.read;
  const bool is_complete = seen.sum == last * (last + 1) * (2 * last + 1) / 6;
  std::printf("read %zu numbers, wrote %zu squares: %s\n", seen.read, seen.written.load(),
              is_complete ? "none lost" : "some lost");
  std::printf("the source was at most %zu ahead of the sink (limit %zu)\n", seen.greatest_lead,
              max_in_flight);
  return is_complete && seen.written >= enough && seen.greatest_lead <= max_in_flight ? 0 : 1;
}
