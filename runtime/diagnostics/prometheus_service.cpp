// The Prometheus series of the tools of a service. docs/metrics.md lists them.
#include <forkline/metrics.hpp>

#include <initializer_list>

#include "runtime/diagnostics/prometheus_page.hpp"

namespace forkline::detail::prometheus {
namespace {

template <class Row>
struct series {
  const char* name;  // Follows the tool's name.
  std::string (*value)(const Row&);
  const char* help;
};

template <auto Field, class Row>
std::string field(const Row& row) {
  return number(row.*Field);
}

/// `tool` starts the name of each series, and is also the label that holds a row's name.
template <class Row>
void add_table(page& out, const std::string& tool, const std::vector<Row>& rows,
               std::initializer_list<series<Row>> table) {
  if (rows.empty()) return;
  const std::vector<std::string> labels = distinct_labels(tool, rows);
  for (const series<Row>& each : table) {
    out.family(tool + '_' + each.name, each.help);
    for (std::size_t index = 0; index < rows.size(); ++index) {
      out.sample(each.value(rows[index]), labels[index]);
    }
  }
}

// clang-format off
void add(page& out, const std::vector<retrier_metrics>& rows) {
  using row = retrier_metrics;
  add_table(out, "retrier", rows, {
      {"calls_total", field<&row::calls>, "Calls that started."},
      {"retries_total", field<&row::retries>, "Attempts other than the first of a call."},
      {"recovered_total", field<&row::recovered>, "Calls in which a retry succeeded."},
      {"not_retryable_total", field<&row::not_retryable>, "Calls whose failure was not one to retry."},
      {"out_of_attempts_total", field<&row::out_of_attempts>, "Calls whose every attempt failed."},
      {"out_of_budget_total", field<&row::out_of_budget>, "Calls that had no budget for a retry."},
      {"out_of_time_total", field<&row::out_of_time>, "Calls that had no time for a retry."},
  });
}

void add(page& out, const std::vector<hedger_metrics>& rows) {
  using row = hedger_metrics;
  add_table(out, "hedger", rows, {
      {"calls_total", field<&row::calls>, "Calls that started."},
      {"hedges_total", field<&row::hedges>, "Attempts other than the first of a call."},
      {"wins_total", field<&row::wins>, "Calls in which a hedge was the first to succeed."},
      {"out_of_budget_total", field<&row::out_of_budget>, "Hedges that the budget did not allow."},
      {"out_of_time_total", field<&row::out_of_time>, "Hedges that were due too close to the deadline."},
      {"delay_seconds", field<&row::delay>, "The current delay before a hedge."},
  });
}

void add(page& out, const std::vector<single_flight_metrics>& rows) {
  using row = single_flight_metrics;
  add_table(out, "single_flight", rows, {
      {"started_total", field<&row::started>, "Calls of the function."},
      {"joined_total", field<&row::joined>, "Callers who shared a call that another had started."},
      {"abandoned_total", field<&row::abandoned>, "Calls that all their callers left."},
      {"in_flight", field<&row::in_flight>, "Calls that have a caller."},
  });
}

void add(page& out, const std::vector<rate_limiter_metrics>& rows) {
  using row = rate_limiter_metrics;
  add_table(out, "rate_limiter", rows, {
      {"tokens", field<&row::tokens>, "Tokens that a new request could take at once."},
      {"waiting", field<&row::waiting>, "Requests that wait for tokens."},
      {"admitted_total", field<&row::admitted>, "Requests that got their tokens."},
      {"refused_total", field<&row::refused>, "Requests that were refused."},
      {"cancelled_total", field<&row::cancelled>, "Requests that were cancelled while they waited."},
      {"wait_seconds_total", field<&row::wait_time>, "Time that the admitted requests waited."},
  });
}

void add(page& out, const std::vector<concurrency_limiter_metrics>& rows) {
  using row = concurrency_limiter_metrics;
  add_table(out, "concurrency_limiter", rows, {
      {"limit", field<&row::limit>, "How many requests may run at once."},
      {"running", field<&row::running>, "Requests that are running."},
      {"waiting", field<&row::waiting>, "Requests that wait for their turn."},
      {"run_seconds", field<&row::run_time>, "A moving average of how long a request runs."},
      {"admitted_total", field<&row::admitted>, "Requests that were allowed to run."},
      {"refused_total", field<&row::refused>, "Requests that were refused."},
      {"cancelled_total", field<&row::cancelled>, "Requests that were cancelled while they waited."},
      {"unanswered_total", field<&row::unanswered>, "Admitted requests that were cancelled, late or refused further on."},
      {"wait_seconds_total", field<&row::wait_time>, "Time that the admitted requests waited."},
  });
}

void add(page& out, const std::vector<resource_pool_metrics>& rows) {
  using row = resource_pool_metrics;
  add_table(out, "resource_pool", rows, {
      {"max_size", field<&row::max_size>, "The most resources that the pool may have."},
      {"in_use", field<&row::in_use>, "Resources that are leased, or being made, checked or destroyed."},
      {"idle", field<&row::idle>, "Resources that are ready to be leased."},
      {"waiting", field<&row::waiting>, "Requests that wait for a resource."},
      {"acquired_total", field<&row::acquired>, "Requests that got a resource."},
      {"refused_total", field<&row::refused>, "Requests that were refused."},
      {"cancelled_total", field<&row::cancelled>, "Requests that were cancelled while they waited."},
      {"wait_seconds_total", field<&row::wait_time>, "Time that requests waited for their turn."},
      {"created_total", field<&row::created>, "Resources that were made."},
      {"create_failures_total", field<&row::create_failures>, "Times that no resource could be made."},
      {"check_failures_total", field<&row::check_failures>, "Resources that did not pass the health check."},
      {"discarded_total", field<&row::discarded>, "Resources whose leases were discarded."},
      {"expired_total", field<&row::expired>, "Resources that were idle or alive for too long."},
  });
}
// clang-format on

}  // namespace

void add_service_tools(page& out, const runtime_metrics& figures) {
  add(out, figures.retriers);
  add(out, figures.hedgers);
  add(out, figures.single_flights);
  add(out, figures.rate_limiters);
  add(out, figures.concurrency_limiters);
  add(out, figures.resource_pools);
}

}  // namespace forkline::detail::prometheus
