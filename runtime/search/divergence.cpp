// The check for nondeterminism.
#include <forkline/explore.hpp>

#include "runtime/search/run.hpp"
#include "runtime/search/story_text.hpp"

#include <algorithm>
#include <vector>

namespace forkline {
namespace detail {
namespace {

std::vector<std::string> steps_of(std::uint64_t seed, const simulation_body& body) {
  story events;
  run_observer observer{.events = &events, .is_quiet = true};
  const std::exception_ptr error = run_test(body, {.seed = seed}, observer);
  std::vector<std::string> steps;
  steps.reserve(events.size() + 1);
  for (const story_event& event : events) steps.push_back(describe_event(event));
  steps.push_back(error ? "the simulation fails: " + message_of(error) : "the simulation ends");
  return steps;
}

}  // namespace

std::optional<divergence> compare_runs(std::uint64_t seed, const simulation_body& body) {
  refuse_on_worker("find_nondeterminism");
  const std::vector<std::string> first = steps_of(seed, body);
  const std::vector<std::string> second = steps_of(seed, body);
  // Each list ends with a step that the other has nowhere else, so one cannot be merely shorter.
  const auto [in_first, in_second] = std::ranges::mismatch(first, second);
  if (in_first == first.end()) return std::nullopt;
  return divergence{static_cast<std::size_t>(in_first - first.begin()) + 1, *in_first, *in_second};
}

}  // namespace detail

std::string divergence::message() const {
  return "two runs of one seed first differ at step " + std::to_string(step) + ":\n  " + first +
         "\n  " + second;
}

}  // namespace forkline
