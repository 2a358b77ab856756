#include "runtime/search/token.hpp"

#include <forkline/errors.hpp>

#include "runtime/base/escape.hpp"

#include <charconv>
#include <cstdlib>
#include <tuple>

namespace forkline::detail {
namespace {

constexpr std::string_view script_mark = "-only";

/// Removes `prefix` and a decimal number from the front of `text`. Returns false if they are not
/// there.
template <class Number>
bool take(std::string_view& text, std::string_view prefix, Number& number) noexcept {
  if (!text.starts_with(prefix)) return false;
  const auto [end, error] = std::from_chars(text.begin() + prefix.size(), text.end(), number);
  text = {end, text.end()};
  return error == std::errc();
}

std::string_view trimmed(std::string_view text) noexcept {
  constexpr std::string_view space = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(space), text.size()));
  return text.substr(0, text.find_last_not_of(space) + 1);
}

}  // namespace

std::string to_token(const run_plan& plan) {
  std::string text = std::to_string(plan.seed);
  if (!plan.script) return text;
  text += script_mark;
  for (const auto [stream, index, value] : *plan.script) {
    text +=
        '-' + std::to_string(stream) + '.' + std::to_string(index) + '.' + std::to_string(value);
  }
  return text;
}

std::optional<run_plan> parse_token(std::string_view text) {
  text = trimmed(text);
  run_plan plan;
  if (!take(text, "", plan.seed)) return std::nullopt;
  if (text.empty()) return plan;
  if (!text.starts_with(script_mark)) return std::nullopt;
  text.remove_prefix(script_mark.size());
  std::vector<deviation>& script = plan.script.emplace();
  while (!text.empty()) {
    deviation next{};
    if (!take(text, "-", next.stream) || !take(text, ".", next.index) ||
        !take(text, ".", next.value)) {
      return std::nullopt;
    }
    if (!script.empty() &&
        std::tie(next.stream, next.index) <= std::tie(script.back().stream, script.back().index)) {
      return std::nullopt;
    }
    script.push_back(next);
  }
  return plan;
}

run_plan require_token(std::string_view text, const char* source) {
  std::optional<run_plan> plan = parse_token(text);
  if (plan) return *std::move(plan);
  throw usage_error(std::string(source) + " is " + quoted_text(text) +
                    ", and must be a decimal number from 0 to 2^64 - 1, or the whole of a token "
                    "that explore() gave");
}

std::optional<run_plan> plan_from_environment() {
  const char* const setting = secure_getenv("FORKLINE_SEED");
  if (setting == nullptr || *setting == '\0') return std::nullopt;
  return require_token(setting, "FORKLINE_SEED");
}

}  // namespace forkline::detail
