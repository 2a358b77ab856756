// The parallel algorithms over ranges.
#include <algorithm>
#include <array>
#include <functional>
#include <list>
#include <ranges>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "tests/api/api.hpp"

using scanned_ints = std::vector<int>;
using scanned_longs = std::array<long, 3>;
using keyed_pair = std::pair<int, std::string>;

static_assert(fl::is_divisible_range<std::string&> && !fl::is_divisible_range<std::list<int>&>);
static_assert(fl::is_element_function<std::negate<>, scanned_ints>);
static_assert(fl::is_transform_function<std::negate<>, scanned_ints, scanned_longs>);
static_assert(fl::is_scan_operation<std::plus<>, scanned_ints, scanned_longs>);

YIELDS(fl::parallel_sort(some<std::string>()), void);
YIELDS(fl::parallel_sort(std::span<double>(), std::greater<>()), void);
YIELDS(fl::parallel_sort(some<std::vector<keyed_pair>>(), {}, &keyed_pair::first), void);
YIELDS(fl::parallel_scan(some<scanned_ints>()), void);
YIELDS(fl::parallel_scan(some<scanned_ints>(), std::plus<>()), void);
YIELDS(fl::parallel_scan(some<scanned_ints>(), std::plus<>(), 0), int);
YIELDS(fl::parallel_scan(scanned_ints(), some<scanned_longs>()), void);
YIELDS(fl::parallel_scan(scanned_ints(), some<scanned_longs>(), std::plus<>()), void);
YIELDS(fl::parallel_scan(scanned_ints(), some<scanned_longs>(), std::plus<>(), 0), long);
YIELDS(fl::parallel_exclusive_scan(some<scanned_ints>(), 0), int);
YIELDS(fl::parallel_exclusive_scan(some<scanned_ints>(), 1, std::multiplies<>()), int);
YIELDS(fl::parallel_exclusive_scan(scanned_ints(), some<scanned_longs>(), 0), long);
YIELDS(fl::parallel_exclusive_scan(scanned_ints(), some<scanned_longs>(), 0, std::plus<>()), long);
YIELDS(fl::parallel_transform(some<scanned_ints>(), std::negate<>()), void);
YIELDS(fl::parallel_transform(scanned_ints(), some<scanned_longs>(), number), void);
YIELDS(fl::parallel_for_each(std::views::iota(0, 3), number), void);
YIELDS(fl::for_each(some<const std::vector<bool>>(), std::logical_not<>()), void);

namespace {

fl::task<> range_algorithms() {
  scanned_ints values{3, 1, 2};
  co_await fl::parallel_sort(values);
  co_await fl::for_each(values, [](int& each) { each *= 10; });
  scanned_longs totals{};
  co_await fl::parallel_scan(values, totals, std::plus<>());
  co_await fl::parallel_transform(totals, std::negate<>());
  CHECK(totals == scanned_longs{-10, -30, -60});
}

/// The standard algorithms of the same name are still found without their namespace.
int sum_by_standard_for_each(const scanned_ints& values) {
  using namespace forkline;
  int sum = 0;
  const auto add = [&sum](int each) { sum += each; };
  for_each(values.begin(), values.end(), add);
  using std::ranges::for_each;
  for_each(values, add);
  return sum;
}

}  // namespace

TEST_CASE("algorithms over ranges") {
  fl::simulate(1, range_algorithms);
  CHECK(sum_by_standard_for_each({1, 2}) == 6);
}
