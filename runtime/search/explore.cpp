// explore() and replay(): from a failing seed to a short story.
#include <forkline/explore.hpp>

#include "runtime/base/describe.hpp"
#include "runtime/base/standard_descriptors.hpp"
#include "runtime/scheduler/cpu_quota.hpp"
#include "runtime/search/run.hpp"
#include "runtime/search/seed_search.hpp"
#include "runtime/search/shrink.hpp"
#include "runtime/search/story_text.hpp"
#include "runtime/search/token.hpp"

#include <cxxabi.h>

#include <algorithm>
#include <typeindex>

namespace forkline::detail {
namespace {

/// With the four lines around them, a story has fewer than 30.
constexpr std::size_t events_in_short_story = 24;
/// A token must fit in an environment variable. Beyond this, the seed's own run is told instead.
constexpr std::size_t most_deviations_in_token = 2000;

std::string first_line_of(const std::exception_ptr& error) {
  const std::string message = message_of(error);
  return message.substr(0, message.find('\n'));
}

/// What must stay the same while a failure shrinks. The numbers in a message seldom do.
std::pair<std::type_index, std::string> kind_of(const std::exception_ptr& error) {
  std::string words = first_line_of(error);
  std::erase_if(words, [](char letter) { return letter >= '0' && letter <= '9'; });
  try {
    std::rethrow_exception(error);
  } catch (...) {
    return {*abi::__cxa_current_exception_type(), std::move(words)};
  }
}

std::string size_of(const std::vector<deviation>& script) {
  const std::size_t switches = count_switches(script);
  return count_of(script.size() - switches, "fault") + " and " + std::to_string(switches) +
         (switches == 1 ? " forced task switch" : " forced task switches");
}

struct recorded_run {
  std::exception_ptr error;
  failing_run run;
};

recorded_run record(const simulation_body& body, const run_plan& plan, run_observer observer) {
  recorded_run recorded;
  observer.deviations = &recorded.run.script;
  recorded.error = run_test(body, plan, observer);
  recorded.run.steps = observer.steps;
  std::ranges::sort(recorded.run.script);
  return recorded;
}

/// Runs `plan` once more, for its story. Returns nothing if it passes. `origin` ends the sentence
/// that counts its faults.
std::optional<shrunk_failure> tell(const simulation_body& body, const run_plan& plan,
                                   const std::string& origin) {
  story events;
  const auto [error, run] = record(body, plan, {.events = &events, .is_quiet = true});
  if (!error) return std::nullopt;
  const std::string token = to_token(plan);
  const std::string start = "forkline: seed " + std::to_string(plan.seed) + " fails with " +
                            size_of(run.script) + origin + ".\n";
  const std::string replay =
      "For all its events and the whole message, set FORKLINE_SEED=" + token + '\n';
  const std::size_t switches = count_switches(run.script);
  return shrunk_failure{
      .seed = plan.seed,
      .error = error,
      .token = token,
      .story = start + story_text(events, events_in_short_story) +
               "It fails: " + first_line_of(error) + '\n' + replay,
      .full_story = start + story_text(events, SIZE_MAX) + "It fails: " + message_of(error) + '\n',
      .faults = run.script.size() - switches,
      .switches = switches,
  };
}

shrunk_failure unrepeatable(const simulation_body& body, const seed_failure& found) {
  std::string text = "forkline: seed " + std::to_string(found.seed) +
                     " has failed: " + first_line_of(found.error) +
                     "\nIt does not fail in the same way each time, so the test is not " +
                     "deterministic, or depends on the runs before it.\n";
  if (const auto differing = compare_runs(found.seed, body)) text += differing->message() + '\n';
  return {found.seed, found.error, std::to_string(found.seed), text, text};
}

shrunk_failure shrink_seed(const simulation_body& body, const seed_failure& found,
                           std::size_t most_runs) {
  const auto kind = kind_of(found.error);
  const recorded_run original = record(body, {.seed = found.seed}, {.is_quiet = true});
  if (!original.error || kind_of(original.error) != kind) return unrepeatable(body, found);

  // Without the fault that ended it, a run may go on for ever.
  const std::uint64_t most_steps = (original.run.steps * 8) + 100'000;
  std::size_t runs = 0;
  const auto trial = [&](std::vector<deviation> script) -> std::optional<failing_run> {
    ++runs;
    recorded_run tried =
        record(body, {found.seed, std::move(script)}, {.is_quiet = true, .most_steps = most_steps});
    if (!tried.error || kind_of(tried.error) != kind) return std::nullopt;
    return std::move(tried.run);
  };
  run_plan plan{.seed = found.seed};
  std::string origin;
  failing_run best = shrink(original.run, most_runs, trial);
  if (most_runs != 0 && best.script.size() <= most_deviations_in_token) {
    if (best.script != original.run.script) {
      origin = ", shrunk from " + size_of(original.run.script) + " in " + count_of(runs, "run");
    }
    plan.script = std::move(best.script);
  }
  std::optional<shrunk_failure> told = tell(body, plan, origin);
  return told && kind_of(told->error) == kind ? *std::move(told) : unrepeatable(body, found);
}

}  // namespace

std::optional<shrunk_failure> explore_seeds(const explore_options& options,
                                            const simulation_body& body) {
  check_search("explore", options.seeds);
  if (options.threads > max_worker_count) {
    throw usage_error("explore_options::threads is " + std::to_string(options.threads) +
                      ", and the limit is " + std::to_string(max_worker_count));
  }
  const std::optional<run_plan> chosen = plan_from_environment();
  std::optional<shrunk_failure> failure;
  if (chosen && chosen->script) {
    failure = tell(body, *chosen, "");
    if (!failure && options.prints) {
      write_to_stderr(
          "forkline: the run of FORKLINE_SEED passes. After a change to the program a "
          "token means another run, so search again before you trust a fix.\n");
    }
  } else {
    const seed_range seeds = chosen ? seed_range{chosen->seed, 1} : options.seeds;
    const std::size_t threads = options.threads != 0 ? options.threads : default_worker_count();
    if (const auto found = first_failing_seed(seeds, threads, body)) {
      failure = shrink_seed(body, *found, options.shrink_runs);
    }
  }
  if (failure && options.prints) write_to_stderr(chosen ? failure->full_story : failure->story);
  return failure;
}

void replay_token(std::string_view token, const main_spawner& spawn_main) {
  run_observer unused;
  run_simulation(require_token(token, "the token"), unused, spawn_main);
}

}  // namespace forkline::detail
