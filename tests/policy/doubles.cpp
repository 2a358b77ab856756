#include "tests/policy/substitutes.hpp"

#include "tests/policy/doubles.hpp"

#include <map>
#include <numeric>
#include <vector>

#include "runtime/base/failure_trace.hpp"
#include "runtime/base/topology.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/scheduler/alarm.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

class fake_driver final : public driver {
public:
  void expect(event& arrived, std::int64_t time_ns) { arrivals_.emplace(time_ns, &arrived); }

  void poll() noexcept override {
    if (arrivals_.empty()) return;
    machine::work(machine::cost::system_call_ns);
    while (next_arrival_ns() <= machine::now_ns()) {
      arrivals_.extract(arrivals_.begin()).mapped()->set();
    }
  }
  void wait(std::int64_t deadline_ns) noexcept override {
    machine::work(machine::cost::system_call_ns);
    if (!is_woken_) worker_.sleep(std::min(deadline_ns, next_arrival_ns()));
    is_woken_ = false;
  }
  void wake() noexcept override {
    is_woken_ = true;
    worker_.wake_all();
  }
  void catch_up() noexcept override { poll(); }

private:
  std::int64_t next_arrival_ns() const noexcept {
    return arrivals_.empty() ? machine::never : arrivals_.begin()->first;
  }

  std::multimap<std::int64_t, event*> arrivals_;
  bool is_woken_ = false;
  machine::sleepers worker_;
};

class fake_service final : public io_service {
public:
  explicit fake_service(std::size_t workers) : drivers_(workers) {}

  driver& driver_of(std::size_t worker_index) noexcept override { return drivers_[worker_index]; }
  io_backend backend() const noexcept override { return io_backend::epoll; }
  std::string reason() const override { return {}; }
  void stop() noexcept override {}

private:
  std::vector<fake_driver> drivers_;
};

std::uint64_t alarms_rung = 0;

class fake_alarm final : public alarm {
public:
  void set(std::int64_t deadline_ns) noexcept override {
    deadline_ns_ = deadline_ns;
    monitor_.move_deadline(deadline_ns);
    machine::work(machine::cost::system_call_ns);
  }
  void wait() noexcept override {
    machine::work(machine::cost::system_call_ns);
    while (machine::now_ns() < deadline_ns_) monitor_.sleep(deadline_ns_);
    deadline_ns_ = machine::never;
    ++alarms_rung;
  }

private:
  std::int64_t deadline_ns_ = machine::never;
  machine::sleepers monitor_;
};

}  // namespace

std::shared_ptr<io_service> make_io_service(io_backend, std::size_t workers) {
  return std::make_shared<fake_service>(workers);
}

void arrive_through_driver(event& arrived, std::int64_t time_ns) {
  static_cast<fake_driver&>(worker::here().events.io).expect(arrived, time_ns);
}

std::unique_ptr<alarm> make_alarm() { return std::make_unique<fake_alarm>(); }
std::uint64_t monitor_wakeups() noexcept { return alarms_rung; }

unsigned cache_of_calling_thread() noexcept { return machine::this_cache(); }
int pin_calling_thread(unsigned) noexcept { return 0; }
std::vector<unsigned> cpus_for_workers() {
  std::vector<unsigned> cpus(machine::max_threads);
  std::iota(cpus.begin(), cpus.end(), 0U);
  return cpus;
}

std::unique_ptr<tracer> make_tracer(std::size_t) { return nullptr; }
void watch_for_stall(worker&) noexcept {}
void update_trace(const std::exception_ptr&, const std::function<void(growing_trace&)>&) noexcept {}
std::string describe_trace(const std::exception_ptr&) noexcept { return {}; }

}  // namespace forkline::detail
