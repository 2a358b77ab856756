// Finds how many requests a concurrency limiter should run at once. It has no lock, and time is
// passed in.
//
// Up to some number of requests, running more of them gives more answers. Beyond it, they only slow
// each other down, in proportion to their number. So this measures the latency in rounds, and after
// each round multiplies the limit by a target latency over the measured one. Latency here is the
// time that all requests ran, divided by the number of answers, so wasted work raises it.
//
// The target is twice the base latency, which is that of requests that do not compete. Where the
// deadlines are tight it is less, and where they are generous it is more (see target_ns()).
//
// The base cannot be seen under load, and changes with the work. It follows the latency down, but
// rises only in a probe, which is a round at a third of the last limit that met the target. If the
// work becomes slower, the falling limit gets there by itself. Otherwise a probe is made now and
// then.
//
// A few slow requests raise the mean too, but fewer places would not make them quicker. Competition
// slows every request. So while the typical request is quick, the limit neither falls nor probes.
//
// Two simpler rules fail. Backing off only at timeouts keeps every request at the edge of its
// deadline, and does nothing for requests that have none. A fixed share of the deadline as the
// target shuts out work that is slow even when it runs alone.
#pragma once

#include <forkline/duration.hpp>

#include <cstddef>
#include <optional>

namespace forkline::detail {

class adaptive_limit {
public:
  struct finished_request {
    duration run_time;
    std::optional<duration> allowed;  // From its arrival to its deadline.
    bool is_answered;
  };

  adaptive_limit(std::size_t initial, std::size_t least, std::size_t most) noexcept;

  [[nodiscard]] std::size_t get() const noexcept;
  /// Returns true if the limit would rise quickly if more requests came.
  [[nodiscard]] bool has_headroom() const noexcept { return has_headroom_; }

  /// Call this whenever the number of running requests has changed.
  void set_running(std::size_t running, time_point present) noexcept;
  /// Call this after the set_running() that took the request out.
  void record(const finished_request& request) noexcept;

private:
  struct round {
    std::size_t finished = 0;
    std::size_t answered = 0;
    std::size_t with_deadline = 0;
    std::size_t most_running = 0;
    double run_ns = 0;       // Of the requests that finished in the round.
    double occupied_ns = 0;  // Of all requests, as far as they ran within the round.
    double log_allowed = 0;  // A geometric mean is not carried off by one odd deadline.
    double log_run = 0;      // Nor by a few slow requests.
  };

  struct findings {
    double latency_ns;
    double base_ns;     // What the base is if the round's requests did not compete.
    double allowed_ns;  // Infinite if no request had a deadline.
    double rate;        // Answers for each nanosecond.
    bool was_full;
    bool is_mostly_quick;  // The typical request took a harmless share of its time.
  };

  [[nodiscard]] findings summarise_round() const noexcept;
  [[nodiscard]] bool misses_many() const noexcept;
  [[nodiscard]] bool is_probing() const noexcept;
  /// These two return the next limit.
  [[nodiscard]] double after_probe(const findings& found) noexcept;
  [[nodiscard]] double after_usual_round(const findings& found) noexcept;
  /// Returns true if the target depends on the base, so that a probe is worth its cost.
  [[nodiscard]] bool is_base_decisive(const findings& found) const noexcept;
  [[nodiscard]] double target_ns(double allowed_ns) const noexcept;
  void start_round(double limit) noexcept;

  const std::size_t least_;
  const std::size_t most_;
  double limit_;           // It keeps its fraction, so that small steps add up.
  double good_limit_;      // The last limit that met the target.
  double base_ns_ = 0;     // Zero until the first round has ended.
  double usual_rate_ = 0;  // Of the last round, or zero if that ended a probe.
  bool has_headroom_;
  unsigned rounds_since_probe_;
  unsigned rounds_to_hold_ = 0;  // While this is above zero, the limit does not rise.

  std::size_t running_ = 0;
  time_point changed_;       // When running_ last changed.
  std::size_t to_skip_ = 0;  // Requests that must finish before the round begins.
  round round_;
};

}  // namespace forkline::detail
