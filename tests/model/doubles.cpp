#include "tests/model/substitutes.hpp"

#include "tests/model/doubles.hpp"

#include <vector>

#include "runtime/base/failure_trace.hpp"
#include "runtime/base/topology.hpp"
#include "runtime/diagnostics/hooks.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

class fake_driver final : public driver {
public:
  void submit(promise<>& done) noexcept { in_flight_.store(&done, std::memory_order_release); }

  void poll() noexcept override {
    ++calls_;
    if (in_flight_.load(std::memory_order_relaxed) == nullptr) return;
    in_flight_.exchange(nullptr, std::memory_order_acquire)->set_value();
  }
  void wait(std::int64_t deadline_ns) noexcept override {
    ++calls_;
    if (in_flight_.load(std::memory_order_relaxed) == nullptr) waker_.wait(deadline_ns);
  }
  void wake() noexcept override { waker_.wake(); }
  void catch_up() noexcept override { poll(); }

private:
  model::waker waker_;
  model::atomic<promise<>*> in_flight_;
  unsigned calls_ = 0;  // Not atomic, so the checker reports two concurrent calls as a race.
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

class fake_alarm final : public alarm {
public:
  void set(std::int64_t deadline_ns) noexcept override {
    deadline_ns_.exchange(deadline_ns, std::memory_order_relaxed);
    model::wake_all(this);
  }
  void wait() noexcept override {
    while (true) {
      // An update, unlike a load, never reads an old value.
      std::int64_t deadline_ns = deadline_ns_.fetch_add(0, std::memory_order_relaxed);
      if (deadline_ns > model::now_ns()) {
        model::sleep_on(this, deadline_ns);
      } else if (deadline_ns_.compare_exchange_strong(deadline_ns, model::never,
                                                      std::memory_order_relaxed)) {
        return;
      }
    }
  }

private:
  model::atomic<std::int64_t> deadline_ns_{model::never};
};

}  // namespace

std::unique_ptr<alarm> make_alarm() { return std::make_unique<fake_alarm>(); }

unsigned cache_of_calling_thread() noexcept { return 0; }
std::vector<unsigned> cpus_for_workers() { return {}; }
int pin_calling_thread(unsigned) noexcept { return 0; }

std::shared_ptr<io_service> make_io_service(io_backend, std::size_t workers) {
  return std::make_shared<fake_service>(workers);
}

std::unique_ptr<tracer> make_tracer(std::size_t) { return nullptr; }
void watch_for_stall(worker&) noexcept {}
void update_trace(const std::exception_ptr&, const std::function<void(growing_trace&)>&) noexcept {}
std::string describe_trace(const std::exception_ptr&) noexcept { return {}; }

void complete_through_driver(promise<>& done) noexcept {
  static_cast<fake_driver&>(worker::here().events.io).submit(done);
}

}  // namespace forkline::detail
