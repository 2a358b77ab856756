// Races over a range, and the joins and the loop that stop at the first failed result.
#include <array>
#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "tests/api/api.hpp"

using worded_result = fl::result<int, std::string>;
using worded_task = fl::task<worded_result>;

YIELDS(fl::when_any(one_and_two()), std::vector<std::optional<int>>);
YIELDS(fl::when_any(some<std::vector<fl::future<int>>>()), std::vector<std::optional<int>>);
YIELDS(fl::when_any(std::span<fl::task<int>>()), std::vector<std::optional<int>>);
YIELDS(fl::try_all(worded_task(), worded_task()), fl::result<std::tuple<int, int>, std::string>);
YIELDS(fl::try_all(std::vector<worded_task>()), fl::result<std::vector<int>, std::string>);
YIELDS(fl::try_all(std::array<worded_task, 2>()), fl::result<std::array<int, 2>, std::string>);
YIELDS(fl::try_for_each(std::vector<int>(), 1, some<worded_task (*)(int)>()),
       fl::result<void, std::string>);

namespace {

fl::task<> ranges_and_errors() {
  const std::vector<std::optional<int>> raced = co_await fl::when_any(one_and_two());
  CHECK((raced[0] == 1 || raced[1] == 2));

  const std::vector shared{fl::spawn(failure()).share()};
  const fl::result<std::vector<int>> of_copies = co_await fl::try_all(shared);
  CHECK(of_copies.error() == fl::errc::closed);

  const std::vector items{1, 2, 3};
  const fl::result<> looped = co_await fl::try_for_each(items, 2, [](int) { return failure(); });
  CHECK(looped.error() == fl::errc::closed);
}

}  // namespace

TEST_CASE("ranges and errors") { fl::simulate(1, ranges_and_errors); }
