// Porting synchronous code a piece at a time.
//
// The parser below is old code: it pulls characters from a callback, deep in its own recursion, and
// knows nothing of coroutines. On a fiber it runs unchanged. Only the callback is new: it waits for
// a channel, and meanwhile the worker runs other tasks. Here one worker runs a hundred parsers.
#include <forkline/forkline.hpp>

#include <chrono>
#include <cstdio>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace fl = forkline;
using namespace std::chrono_literals;

namespace legacy {

/// Evaluates prefix expressions of digits, such as "+1*23".
int evaluate(const std::function<char()>& next_character) {
  const char first = next_character();
  if (first >= '0' && first <= '9') return first - '0';
  if (first != '+' && first != '*') throw std::invalid_argument(std::string("unexpected ") + first);
  const int left = evaluate(next_character);
  const int right = evaluate(next_character);
  return first == '+' ? left + right : left * right;
}

}  // namespace legacy

namespace {

int evaluate_from(const fl::receiver<char>& input) {
  return legacy::evaluate([&] { return fl::this_fiber::await(input.recv()).value(); });
}

/// A slow peer.
fl::task<> type_slowly(fl::sender<char> output, std::string text) {
  for (const char character : text) {
    co_await fl::sleep_for(1ms);
    const fl::result<> sent = co_await output.send(character);
    if (!sent) co_return;
  }
}

fl::task<int> converse(std::string text) {
  const auto [output, input] = fl::make_channel<char>(0);
  const auto both =
      co_await fl::when_all(fl::run_in_fiber(evaluate_from, input), type_slowly(output, text));
  co_return std::get<0>(both);
}

fl::task<bool> demonstrate() {
  std::vector<fl::task<int>> conversations(100);
  for (auto& each : conversations) each = converse("+1*23");
  const std::vector<int> answers = co_await fl::when_all(std::move(conversations));
  int sum = 0;
  for (const int answer : answers) sum += answer;
  std::printf("%zu parsers on one worker: their answers add up to %d\n", answers.size(), sum);

  // An exception propagates out of a fiber just as it does out of a task.
  std::string complaint;
  try {
    co_await converse("+1?");
  } catch (const std::invalid_argument& error) {
    complaint = error.what();
  }
  std::printf("bad input: %s\n", complaint.c_str());

  // This peer never finishes its expression. The timeout unwinds the parser's stack.
  const fl::result<int> stalled = co_await fl::timeout(20ms, converse("+1*"));
  std::printf("stalled input: %s\n", stalled.error().message().c_str());

  co_return sum == 700 && complaint == "unexpected ?" && stalled.error() == fl::errc::timed_out;
}

}  // namespace

int main() { return fl::runtime({.workers = 1}).block_on(demonstrate()) ? 0 : 1; }
