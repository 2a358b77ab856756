#include "runtime/service/adaptive_limit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace forkline::detail {
namespace {

/// A round has as many requests as the limit, but at least this many. Their mean is then within
/// about a quarter of the true one, even if single run times vary as much as they are long.
constexpr std::size_t shortest_round = 16;
/// A probe leaves the bottleneck partly idle, so it is shorter.
constexpr std::size_t shortest_probe = 8;
/// A round ends early once half the limit, and at least this many, have finished with no answer.
constexpr std::size_t shortest_failed_round = 3;
/// The target over the base. It leaves the bottleneck a queue, so that noise does not idle it.
constexpr double tolerance = 2;
/// A latency below this share of the time allowed is always accepted. Even a request that takes
/// several times the mean is then in time, and refusing others would gain nothing.
constexpr double harmless_share = 1.0 / 8;
/// The most that one round multiplies or divides the limit by.
constexpr double largest_step = 2;
/// A probe divides the limit by this. It is more than `tolerance`, or a probe could never find that
/// the base is too high.
constexpr double probe_divisor = 3;
/// A probe answers at about two thirds of the peak rate, so this many rounds make it cost 1 or 2%.
constexpr unsigned rounds_between_probes = 32;
/// A rise that fails wastes about half a round, so waiting this long makes it cost about 5%.
constexpr unsigned rounds_after_overshoot = 8;

constexpr double no_deadline = std::numeric_limits<double>::infinity();

double real(std::size_t count) noexcept { return static_cast<double>(count); }
double real(duration span) noexcept { return static_cast<double>(span.nanoseconds()); }

}  // namespace

adaptive_limit::adaptive_limit(std::size_t initial, std::size_t least, std::size_t most) noexcept
    : least_(least),
      most_(most),
      limit_(real(std::clamp(initial, least, most))),
      good_limit_(limit_),
      has_headroom_(initial < most && least < most),
      // The initial limit may be too high to show the base, so the first probe comes early.
      rounds_since_probe_(rounds_between_probes) {}

std::size_t adaptive_limit::get() const noexcept {
  return limit_ < real(most_) ? static_cast<std::size_t>(limit_) : most_;
}

void adaptive_limit::set_running(std::size_t running, time_point present) noexcept {
  round_.occupied_ns += real(running_) * real(present - changed_);
  round_.most_running = std::max(round_.most_running, running);
  running_ = running;
  changed_ = present;
}

void adaptive_limit::record(const finished_request& request) noexcept {
  if (least_ == most_) return;
  if (to_skip_ > 0) {
    --to_skip_;
    round_ = {.most_running = running_};
    return;
  }
  ++round_.finished;
  if (request.is_answered) ++round_.answered;
  round_.run_ns += real(request.run_time);
  round_.log_run += std::log(std::max(1.0, real(request.run_time)));
  if (request.allowed) {
    ++round_.with_deadline;
    round_.log_allowed += std::log(std::max(1.0, real(*request.allowed)));
  }

  const bool has_failed =
      round_.answered == 0 && round_.finished >= std::max(shortest_failed_round, get() / 2);
  const std::size_t shortest = is_probing() ? shortest_probe : shortest_round;
  if (!has_failed && round_.finished < std::max(shortest, get())) return;

  has_headroom_ = false;
  if (misses_many() && real(get()) > good_limit_) {
    // The last rise went too far. With a small limit and tight deadlines even a rise of one can,
    // and that is not tried again at once.
    if (real(get()) == good_limit_ + 1) rounds_to_hold_ = rounds_after_overshoot;
    start_round(std::max(good_limit_, limit_ / largest_step));
  } else if (has_failed) {
    start_round(limit_ / largest_step);
  } else {
    const findings found = summarise_round();
    start_round(is_probing() ? after_probe(found) : after_usual_round(found));
  }
}

adaptive_limit::findings adaptive_limit::summarise_round() const noexcept {
  findings found{};
  found.allowed_ns = round_.with_deadline > 0
                         ? std::exp(round_.log_allowed / real(round_.with_deadline))
                         : no_deadline;
  // In a simulation, work may take no time at all.
  found.latency_ns = std::max(1.0, round_.run_ns / real(round_.answered));
  // Short requests finish first, so while the limit rises their mean is too low for a base.
  const double occupied_ns = round_.occupied_ns / real(round_.answered);
  found.base_ns = std::min(std::max(found.latency_ns, occupied_ns), found.allowed_ns);
  found.was_full = round_.most_running >= get();
  const double typical_ns = std::exp(round_.log_run / real(round_.finished));
  found.is_mostly_quick = found.allowed_ns != no_deadline && !misses_many() &&
                          typical_ns <= harmless_share * found.allowed_ns;
  found.rate = real(std::min(round_.most_running, get())) / found.latency_ns;
  return found;
}

bool adaptive_limit::is_probing() const noexcept {
  return limit_ <= std::max(real(least_), good_limit_ / probe_divisor);
}

double adaptive_limit::after_probe(const findings& found) noexcept {
  base_ns_ = found.base_ns;
  rounds_since_probe_ = 0;
  rounds_to_hold_ = 0;
  // If the probe cost no answers, its requests were still competing, and the base is lower still.
  const bool was_crowded = found.was_full && usual_rate_ > 0 && found.rate > 0.8 * usual_rate_;
  if (was_crowded && get() > least_ && is_base_decisive(found)) return limit_ / largest_step;

  // The bottleneck's rate is known from before the probe, so there is no need to climb back.
  const double target = target_ns(found.allowed_ns);
  const double step = std::min(largest_step, target / found.latency_ns);
  const double restored = std::min(good_limit_, std::exchange(usual_rate_, 0) * target);
  good_limit_ = real(get());
  return std::max(restored, limit_ * step);
}

double adaptive_limit::after_usual_round(const findings& found) noexcept {
  const bool is_first = base_ns_ == 0;
  // The base goes only part of the way down, or it would settle at the luckiest round.
  const double old_base_ns = is_first ? found.base_ns : base_ns_;
  base_ns_ = std::min({old_base_ns, (3 * old_base_ns + found.base_ns) / 4, 2 * found.base_ns});
  usual_rate_ = found.rate;

  const double step = std::min(largest_step, target_ns(found.allowed_ns) / found.latency_ns);
  const bool holds = rounds_to_hold_ > 0;
  if (holds) --rounds_to_hold_;
  // If twice the requests ran no slower, the base is right, as if a probe had shown it.
  const bool has_doubled = real(round_.most_running) >= 1.8 * good_limit_;
  if (has_doubled && found.latency_ns < 1.1 * base_ns_) rounds_since_probe_ = 0;
  if (step >= 1) good_limit_ = real(get());
  has_headroom_ = step >= (1 + largest_step) / 2 && get() < most_ && !holds;

  // The first round has nothing to be compared with, so only missing answers tell against it.
  const bool is_in_doubt = !is_first || misses_many();
  if (found.was_full && get() < most_ && is_base_decisive(found) && is_in_doubt) {
    // Missing answers suggest that the base is too high, so the probe then comes sooner.
    rounds_since_probe_ += misses_many() ? rounds_between_probes / 4 : 1;
    if (rounds_since_probe_ >= rounds_between_probes && !has_headroom_) {
      return good_limit_ / probe_divisor;
    }
  }

  const double wanted = step * (found.was_full ? limit_ : real(round_.most_running));
  if (step < 1 && !found.is_mostly_quick) return std::max(wanted, limit_ / largest_step);
  return holds ? limit_ : std::max(wanted, limit_);
}

bool adaptive_limit::is_base_decisive(const findings& found) const noexcept {
  if (found.is_mostly_quick) return false;
  return found.allowed_ns == no_deadline ||
         tolerance * base_ns_ > harmless_share * found.allowed_ns;
}

double adaptive_limit::target_ns(double allowed_ns) const noexcept {
  const double usual = tolerance * base_ns_;
  if (allowed_ns == no_deadline) return usual;
  // Requests must keep half of their spare time, for waiting and for bad luck.
  return std::min(std::max(usual, harmless_share * allowed_ns), (base_ns_ + allowed_ns) / 2);
}

bool adaptive_limit::misses_many() const noexcept {
  return 4 * (round_.finished - round_.answered) > round_.finished;
}

void adaptive_limit::start_round(double limit) noexcept {
  const double before = real(get());
  limit_ = std::clamp(limit, real(least_), real(most_));
  // After a large change, the requests that are still running tell of the old limit.
  to_skip_ = std::abs(real(get()) - before) > before / 5 ? running_ : 0;
  round_ = {.most_running = running_};
}

}  // namespace forkline::detail
