#include "tests/policy/seeds.hpp"

#include <doctest/doctest.h>

#include <unistd.h>

#include <array>
#include <charconv>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <string_view>

namespace forkline::policy {
namespace {

std::uint64_t running_seed = 0;
std::string running_mix;
void (*doctest_on_abort)(int) = nullptr;

std::optional<std::uint64_t> number_in_environment(const char* name) {
  const char* const value = std::getenv(name);
  if (value == nullptr) return std::nullopt;
  const std::string_view text = value;
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || number == 0) {
    FAIL(doctest::String(name), " must be a whole number above 0");
  }
  return number;
}

/// A deadlock, a hang and a failed assertion of the library all end here.
void name_the_mix(int number) {
  [[maybe_unused]] const auto written =
      ::write(STDERR_FILENO, running_mix.data(), running_mix.size());
  std::signal(number, doctest_on_abort);
}

}  // namespace

void for_each_seed(std::uint64_t seeds, const std::function<void(dice&)>& test) {
  const auto only = number_in_environment("FORKLINE_POLICY_SEED");
  const std::uint64_t effort = number_in_environment("FORKLINE_POLICY_EFFORT").value_or(1);
  for (std::uint64_t index = 0; index < (only ? 1 : seeds * effort); ++index) {
    running_seed = only.value_or(index + 1);
    dice random(running_seed);
    test(random);
  }
}

void run_on_machine(dice& random, std::int64_t workers, const std::string& mix,
                    const std::function<void(runtime&)>& scenario) {
  running_mix = "FORKLINE_POLICY_SEED=" + std::to_string(running_seed) + ", " +
                std::to_string(workers) + " workers: " + mix + '\n';
  doctest_on_abort = std::signal(SIGABRT, name_the_mix);
  machine::run(random.next(), [&] {
    runtime_options options;
    options.workers = static_cast<std::size_t>(workers);
    runtime pool(options);
    scenario(pool);
  });
  std::signal(SIGABRT, doctest_on_abort);
}

void expect(bool holds, const std::string& finding) {
  const std::string message = running_mix + "    " + finding;
  CHECK_MESSAGE(holds, doctest::String(message.c_str()));
  if (holds && (std::getenv("FORKLINE_POLICY_SEED") != nullptr ||
                std::getenv("FORKLINE_POLICY_VERBOSE") != nullptr)) {
    std::puts(message.c_str());
  }
}

std::string show(double number) {
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%.3g", number);
  return text.data();
}

std::string show_time(std::int64_t ns) {
  const auto exact = static_cast<double>(ns);
  return ns < ms ? show(exact / us) + " us" : show(exact / ms) + " ms";
}

}  // namespace forkline::policy
