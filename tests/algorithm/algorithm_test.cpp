// The parallel algorithms over ranges. Each instance of a sort or a scan is slow to compile, so the
// cases share a few, and vary what they do through std::function.
#include <forkline/parallel_ranges.hpp>
#include <forkline/parallel_scan.hpp>
#include <forkline/parallel_sort.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <numeric>
#include <random>
#include <ranges>
#include <span>
#include <stdexcept>
#include <stop_token>
#include <string>
#include <vector>

#include "tests/support/runtime.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

using numbers = std::vector<int>;
using comparator = std::function<bool(int, int)>;
/// The tests' functions call this first.
using hook = std::function<void()>;

/// Runs `body()` on runtimes of each size, and in a simulation.
void everywhere(const std::function<task<>()>& body) {
  on_each_size(body);
  simulate(1, body);
}

enum class shape : std::uint8_t { random, sorted, reversed, few, equal, organ_pipe, saw, nearly };
constexpr int shape_count = 8;

numbers make_numbers(int size, shape kind = shape::random) {
  std::minstd_rand engine(static_cast<unsigned>(size) + 1);
  numbers values;
  for (int i = 0; i < size; ++i) {
    const auto any = static_cast<int>(engine() % 100'000);
    const std::array<int, shape_count> choices{any,
                                               i,
                                               (size - i) / 2,
                                               any % 5,
                                               7,
                                               std::min(i, size - i),
                                               i % 37,
                                               any % 200 == 0 ? any : i};
    values.push_back(choices[static_cast<std::size_t>(kind)]);
  }
  return values;
}

numbers sorted(numbers values) {
  std::sort(values.begin(), values.end());
  return values;
}

task<> sort_with(numbers& values, const comparator& less) { return parallel_sort(values, less); }

/// Elements that are neither copyable nor light, in a range that is not contiguous.
using boxes = std::deque<std::unique_ptr<int>>;

boxes boxed(const numbers& values) {
  boxes all;
  for (const int value : values) all.push_back(std::make_unique<int>(value));
  return all;
}

numbers unboxed(const boxes& all) {
  numbers values;
  for (const auto& box : all) values.push_back(box ? *box : -1);
  return values;
}

task<> sort_with(boxes& all, const comparator& less) {
  return parallel_sort(all, less, [](const std::unique_ptr<int>& box) { return *box; });
}

comparator less_after(const hook& before) {
  return [&before](int left, int right) {
    before();
    return left < right;
  };
}

/// McIlroy's adversary. It gives an element its value only when it must, and makes each pivot as
/// small as it can be.
struct adversary {
  explicit adversary(int size) : values(static_cast<std::size_t>(size), size), open(size) {}

  bool less(int left, int right) {
    ++calls;
    int& one = values[static_cast<std::size_t>(left)];
    int& other = values[static_cast<std::size_t>(right)];
    if (one == open && other == open) {
      // Without the coin it would make the range sorted, which a sort finds in one pass.
      const bool is_left = left == candidate || (right != candidate && coin() % 2 == 0);
      (is_left ? one : other) = next++;
    }
    if (one == open) candidate = left;
    if (other == open) candidate = right;
    return one < other;
  }

  numbers values;
  std::minstd_rand coin{1};  // NOLINT(*-msc*): the test must repeat.
  int open;
  int next = 0;
  int candidate = 0;
  long calls = 0;
};

/// The map x -> a x + b. Composing such maps is associative and does not commute.
struct affine {
  std::uint32_t a = 1;
  std::uint32_t b = 0;
  bool operator==(const affine&) const = default;
};
using maps = std::vector<affine>;
using composer = std::function<affine(affine, affine)>;

affine compose(affine first, affine second) {
  return {first.a * second.a, (first.b * second.a) + second.b};
}

composer compose_after(const hook& before) {
  return [&before](affine first, affine second) {
    before();
    return compose(first, second);
  };
}

maps make_maps(int size) {
  maps all;
  for (const int value : make_numbers(size)) {
    const auto bits = static_cast<std::uint32_t>(value);
    all.push_back({bits | 1U, bits / 3});
  }
  return all;
}

maps serial_scan(maps all) {
  std::partial_sum(all.begin(), all.end(), all.begin(), compose);
  return all;
}

/// A hook that cancels `stop`'s work at its call number `at`, and does to the worker what the
/// monitor does within a millisecond.
hook stopping_at(long at, std::atomic<long>& calls, std::stop_source& stop) {
  return [at, &calls, &stop] {
    if (++calls != at) return;
    stop.request_stop();
    detail::this_worker().stack_limit = detail::worker_core::preemption_requested;
  };
}

hook throwing_at(long at, std::atomic<long>& calls) {
  return [at, &calls] {
    if (++calls == at) throw std::runtime_error("on purpose");
  };
}

/// Interrupts `run(hook)` at calls all through its course, by an exception and by a cancellation.
/// `run` must check its own data, however it ends.
task<> interrupt_throughout(std::function<task<>(const hook&)> run, long calls_at_least) {
  const bool is_alone = detail::this_worker().owner->worker_count() == 1;
  for (long at = 1; at < calls_at_least; at += 1 + (at / 2)) {
    std::atomic<long> calls = 0;
    const hook thrower = throwing_at(at, calls);
    const std::string thrown = co_await thrown_by(run(thrower));
    CHECK(thrown == "on purpose");

    calls = 0;
    std::stop_source stop;
    const hook stopper = stopping_at(at, calls, stop);
    static_cast<void>(co_await until_stopped(stop.get_token(), run(stopper)));
    // Other workers go on until the monitor's tick.
    if (is_alone) CHECK(calls <= at + 8);
  }
}

task<> sort_and_keep_numbers(const hook& before) {
  numbers values = make_numbers(1000);
  const comparator less = less_after(before);
  const std::string thrown = co_await thrown_by(sort_with(values, less));
  CHECK(sorted(values) == sorted(make_numbers(1000)));
  if (thrown == "on purpose") throw std::runtime_error(thrown);
}

task<> sort_and_keep_boxes(const hook& before) {
  boxes all = boxed(make_numbers(500));
  const comparator less = less_after(before);
  const std::string thrown = co_await thrown_by(sort_with(all, less));
  CHECK(sorted(unboxed(all)) == sorted(make_numbers(500)));
  if (thrown == "on purpose") throw std::runtime_error(thrown);
}

task<int> length_later(const std::string& text) {
  co_await sleep_for(1us);
  co_return static_cast<int>(text.size());
}

}  // namespace

TEST_CASE("a sort agrees with std::sort on every shape of input") {
  everywhere([]() -> task<> {
    const comparator less = std::less<>();
    for (int kind = 0; kind < shape_count; ++kind) {
      for (const int size : {0, 1, 2, 17, 73, 400, 1001, static_cast<int>(scaled(60'000))}) {
        numbers values = make_numbers(size, static_cast<shape>(kind));
        const numbers expected = sorted(values);
        boxes all = boxed(values);
        co_await sort_with(values, less);
        CHECK_MESSAGE(values == expected, "shape ", kind, ", size ", size);
        if (size > 1001) continue;
        co_await sort_with(all, less);
        CHECK_MESSAGE(unboxed(all) == expected, "shape ", kind, ", size ", size);
      }
    }
  });
}

TEST_CASE("each sorting network sorts every sequence of zeros and ones, and so every sequence") {
  for (unsigned length = 0; length <= detail::longest_short_sort; ++length) {
    const detail::sorting_network network(length);
    unsigned unsorted = 0;
    for (unsigned input = 0; input < (1U << length); ++input) {
      unsigned bits = input;
      const auto* const pairs = network.pairs.data();
      for (const auto* pair = pairs; pair != pairs + network.size; ++pair) {
        const unsigned low = 1U << pair->low;
        const unsigned both = low | (1U << pair->high);
        if ((bits & both) == low) bits ^= both;
      }
      if (bits != 0 && bits + (bits & -bits) != 1U << length) ++unsorted;
    }
    CHECK(unsorted == 0);
  }
}

TEST_CASE("a sort is linear on ordered input and on few keys") {
  on_each_size([]() -> task<> {
    constexpr int size = 8000;
    for (const shape kind : {shape::sorted, shape::reversed, shape::equal, shape::few}) {
      std::atomic<long> calls = 0;
      const hook count = [&] { ++calls; };
      const comparator less = less_after(count);
      numbers values = make_numbers(size, kind);
      co_await sort_with(values, less);
      CHECK(calls < (kind == shape::few ? 7 * size : size + (size / 4)));
    }
  });
}

TEST_CASE("an adversary gets O(n log n) comparisons, and can be interrupted in the heap sort") {
  on_one_worker([]() -> task<> {
    constexpr int size = 4096;
    for (const long stop_at : {0L, 35L * size}) {
      adversary enemy(size);
      std::atomic<long> calls = 0;
      std::stop_source stop;
      const hook stopper = stopping_at(stop_at, calls, stop);
      const comparator less = [&](int left, int right) {
        stopper();
        return enemy.less(left, right);
      };
      numbers order = make_numbers(size, shape::sorted);
      static_cast<void>(co_await until_stopped(stop.get_token(), sort_with(order, less)));
      CHECK(sorted(order) == make_numbers(size, shape::sorted));
      CHECK(enemy.calls >= 35L * size);
      CHECK(enemy.calls <= (stop_at == 0 ? 6L * 12 * size : stop_at + 8));
      if (stop_at == 0) CHECK(std::is_sorted(order.begin(), order.end(), less));
    }
  });
}

TEST_CASE("a comparator that is no ordering loses no element") {
  on_each_size([]() -> task<> {
    std::atomic<unsigned> calls = 0;
    const std::array<comparator, 3> all{std::less_equal<>(), [](int, int) { return true; },
                                        [&](int, int) { return ++calls * 2654435761U > ~0U / 2; }};
    for (const comparator& less : all) {
      numbers values = make_numbers(1000, shape::few);
      co_await sort_with(values, less);
      CHECK(sorted(values) == sorted(make_numbers(1000, shape::few)));
    }
  });
}

TEST_CASE("an interrupted sort stops within 8 comparisons, and keeps every element") {
  everywhere([]() -> task<> {
    co_await interrupt_throughout(sort_and_keep_numbers, 8000);
    co_await interrupt_throughout(sort_and_keep_boxes, 3500);
  });
}

TEST_CASE("a scan agrees with the serial one, for an operation that does not commute") {
  everywhere([]() -> task<> {
    const composer op = compose;
    const affine initial{3, 4};
    for (const int size : {0, 1, 2, 9, 100, 1025, static_cast<int>(scaled(400'000))}) {
      maps input = make_maps(size);
      maps output(input.size());
      co_await parallel_scan(input, output, op);
      CHECK(output == serial_scan(input));

      maps expected = input;
      expected.insert(expected.begin(), initial);
      expected = serial_scan(expected);
      affine total = co_await parallel_scan(input, output, op, initial);
      CHECK(total == expected.back());
      CHECK(output == maps(expected.begin() + 1, expected.end()));

      total = co_await parallel_exclusive_scan(input, initial, op);
      CHECK(total == expected.back());
      CHECK(input == maps(expected.begin(), expected.end() - 1));
    }
  });
}

TEST_CASE("a scan in place is right when helpers take part") {
  for (const std::size_t workers : {2U, 8U}) {
    runtime({.workers = workers}).block_on([]() -> task<> {
      // The leader's first call waits until a helper has summed several chunks.
      maps values = make_maps(5000);
      const maps expected = serial_scan(values);
      const affine head = values[0];
      std::atomic<long> calls = 0;
      const composer op = [&](affine first, affine second) {
        if (first == head) block_until([&] { return calls > 1000; });
        ++calls;
        return compose(first, second);
      };
      co_await parallel_scan(values, op);
      CHECK(values == expected);
      CHECK(calls > 5900);
      CHECK(calls < 10'000);
    });
  }
}

TEST_CASE("a scan moves from no element that it has to read again, and its function cannot fork") {
  using box = std::shared_ptr<const long>;
  std::vector<box> ones(2000, std::make_shared<const long>(1));
  const box head = ones[0] = std::make_shared<const long>(1);
  std::vector<box> totals(ones.size());
  std::atomic<long> calls = 0;
  std::atomic<bool> could_fork = false;
  const auto add = [&](const box& first, const box& second) {
    if (first == head) block_until([&] { return calls > 500; });
    ++calls;
    if (detail::this_worker().computing != nullptr) could_fork = true;
    return std::make_shared<const long>(*first + *second);
  };
  const auto moved =
      ones | std::views::transform([](box& each) -> box&& { return std::move(each); });
  runtime({.workers = 2}).block_on(parallel_scan(moved, totals, add));
  CHECK(*totals.back() == 2000);
  CHECK(std::ranges::count(ones, nullptr) == 0);
  CHECK(!could_fork);
}

TEST_CASE("a scan that gets no help makes one pass") {
  runtime({.workers = 2}).block_on([]() -> task<> {
    std::atomic<bool> is_busy = false;
    std::atomic<bool> is_done = false;
    const auto occupy = [&] {
      is_busy = true;
      block_until([&] { return is_done.load(); });
    };
    future<> other = spawn(occupy);
    co_await until_set(is_busy);
    std::atomic<long> calls = 0;
    const hook count = [&] { ++calls; };
    const composer op = compose_after(count);
    maps values = make_maps(5000);
    co_await parallel_scan(values, op);
    is_done = true;
    co_await std::move(other);
    CHECK(calls == 4999);
  });
}

TEST_CASE("an interrupted scan, transform or loop stops within 8 calls") {
  everywhere([]() -> task<> {
    maps values = make_maps(2000);
    const auto scan = [&](const hook& before) {
      const composer op = compose_after(before);
      return parallel_scan(values, op);
    };
    co_await interrupt_throughout(scan, 1900);
    const auto transform = [&](const hook& before) {
      return parallel_transform(values, [&before](affine each) { return before(), each; });
    };
    co_await interrupt_throughout(transform, 1900);
    const auto loop = [&](const hook& before) {
      return for_each(values, [&before](affine) { before(); });
    };
    co_await interrupt_throughout(loop, 1900);
  });
}

TEST_CASE("a timeout ends a sort or a scan whose function is slow") {
  // Without the timeout, either would outlast the watchdog.
  on_each_size([]() -> task<> {
    const hook dawdle = [] { std::this_thread::sleep_for(5ms); };
    const comparator less = less_after(dawdle);
    numbers values = make_numbers(50'000);
    const result<> sorting = co_await timeout(2ms, sort_with(values, less));
    CHECK(sorting.error() == errc::timed_out);
    const composer op = compose_after(dawdle);
    maps all(200'000);
    const result<> scanning = co_await timeout(2ms, parallel_scan(all, op));
    CHECK(scanning.error() == errc::timed_out);
  });
}

TEST_CASE("a scan's totals have the output's type, and may own memory") {
  everywhere([]() -> task<> {
    std::vector<std::string> prefixes(300);
    co_await parallel_scan(std::vector<const char*>(300, "ab"), prefixes);
    const auto sizes = prefixes | std::views::transform([](auto& text) { return text.size() / 2; });
    CHECK(std::ranges::equal(sizes, std::views::iota(1U, 301U)));
  });
}

TEST_CASE("loops visit each element once, and own a temporary range") {
  everywhere([]() -> task<> {
    boxes all = boxed(make_numbers(1000, shape::sorted));
    co_await for_each(all, [](std::unique_ptr<int>& box) { *box += 1; });
    co_await parallel_transform(all, [](std::unique_ptr<int>& box) { return std::move(box); });
    std::atomic<int> sum = 0;
    task<> later = parallel_for_each(std::move(all), [&](const auto& box) { sum += *box; });
    all.clear();
    co_await std::move(later);
    CHECK(sum == 500'500);

    numbers squares(101, -1);
    co_await parallel_transform(std::views::iota(0, 100), squares, [](int i) { return i * i; });
    CHECK(squares[99] == 99 * 99);
    CHECK(squares[100] == -1);
  });
}

TEST_CASE("a function that returns a task may refer to a temporary element") {
  everywhere([]() -> task<> {
    const auto texts = std::views::iota(0U, 50U) |
                       std::views::transform([](unsigned size) { return std::string(size, 'x'); });
    numbers lengths(50);
    co_await parallel_transform(texts, lengths, length_later);
    CHECK(lengths == make_numbers(50, shape::sorted));
    const std::vector<const char*> converted(50, "a text too long to be kept inside the string");
    co_await for_each(converted, length_later);
  });
}

TEST_CASE("a failed result in a loop goes to on_error") {
  error_log errors;
  runtime({.workers = 2, .on_error = errors.handler()})
      .block_on(for_each(std::views::iota(0, 9),
                         [](int i) { return i == 4 ? result<>(errc::closed) : result<>(); }));
  CHECK(errors.messages().size() == 1);
}

TEST_CASE("an output that is short or partly overlaps is a usage_error, and is not written") {
  on_one_worker([]() -> task<> {
    numbers values(10, 1);
    const std::span all(values);
    const auto outcome = [](std::span<int> input, std::span<int> output) {
      return thrown_by(parallel_transform(input, output, std::negate<>()));
    };
    std::string thrown = co_await outcome(all.first(6), all.last(4));
    CHECK(thrown.find("shorter") != std::string::npos);
    thrown = co_await outcome(all.first(6), all.last(6));
    CHECK(thrown.find("overlaps") != std::string::npos);
    thrown = co_await outcome(all.last(6), all);
    CHECK(thrown.find("overlaps") != std::string::npos);
    CHECK(values == numbers(10, 1));

    // Only the part of the output that is written counts.
    thrown = co_await outcome(all.last(5), all);
    thrown += co_await outcome(all, all);
    thrown += co_await outcome(all.subspan(3, 0), all);
    CHECK(thrown.empty());

    maps input(3);
    maps output(2);
    const composer op = compose;
    thrown = co_await thrown_by(parallel_scan(input, output, op));
    CHECK(thrown.find("shorter") != std::string::npos);
  });
}
