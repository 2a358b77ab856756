// Chooses a runtime's backend, and owns its drivers.
#include "io/backend/epoll_driver.hpp"
#include "io/backend/file_calls.hpp"
#include "io/core/descriptor.hpp"

#include <forkline/config.hpp>

#include <cerrno>
#include <cstdlib>
#include <string_view>

namespace forkline::detail {
namespace {

using call_rings = std::vector<std::unique_ptr<call_ring>>;

io_backend backend_from_environment() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): forkline never changes the environment.
  const char* const value = std::getenv("FORKLINE_BACKEND");
  const std::string_view name = value != nullptr ? value : "";
  if (name.empty() || name == "automatic") return io_backend::automatic;
  if (name == "io_uring") return io_backend::io_uring;
  if (name == "epoll") return io_backend::epoll;
  throw usage_error("FORKLINE_BACKEND is \"" + std::string(name) +
                    "\": set it to io_uring, epoll or automatic, or unset it");
}

/// Explains a failure to set up io_uring.
const char* likely_cause(std::error_code error) noexcept {
  switch (error.value()) {
    case EPERM:
    case EACCES:
      return " (a seccomp filter or kernel.io_uring_disabled forbids it)";
    case ENOSYS:
      return " (the kernel lacks it, or a seccomp filter hides it)";
    case ENOMEM:
      return " (locked memory is short: see ulimit -l)";
    default:
      return "";
  }
}

class service final : public io_service {
public:
  service(io_backend wanted, std::size_t workers) {
    const bool by_option = wanted != io_backend::automatic;
    const std::string chooser = by_option ? "runtime_options::backend" : "FORKLINE_BACKEND";
    if (!by_option) wanted = backend_from_environment();

    call_rings rings;
    if (wanted == io_backend::epoll) {
      reason_ = "epoll was asked for by " + chooser;
    } else if (const std::error_code error = start_uring(workers, rings); !error) {
      const bool was_asked = wanted == io_backend::io_uring;
      reason_ = (was_asked ? "io_uring was asked for by " + chooser : "io_uring is available") +
                ", with " + reason_;
    } else if (wanted == io_backend::io_uring) {
      throw std::system_error(error, "forkline: " + chooser + " asks for io_uring, but " + reason_ +
                                         "; choose epoll or automatic instead");
    }
    backend_ = rings.empty() ? io_backend::epoll : io_backend::io_uring;
    rings.resize(workers);
    for (auto& ring : rings) {
      drivers_.push_back(make_epoll_driver(std::move(ring)));
      drivers_.back()->registry = std::make_shared<descriptor_registry>();
    }
  }

  driver& driver_of(std::size_t worker_index) noexcept override { return *drivers_[worker_index]; }
  io_backend backend() const noexcept override { return backend_; }
  std::string reason() const override { return reason_; }
  void stop() noexcept override {
    for (const auto& each : drivers_) each->registry->close_all();
    finish_closing_files();
  }

private:
  /// Leaves a description of the rings, or of the failure, in `reason_`.
  std::error_code start_uring([[maybe_unused]] std::size_t workers,
                              [[maybe_unused]] call_rings& rings) {
    if constexpr (FORKLINE_HAS_IO_URING) {
      try {
        rings = make_urings(workers, reason_);
        return {};
      } catch (const std::system_error& failure) {
        reason_ = "io_uring is unavailable: " + std::string(failure.what()) +
                  likely_cause(failure.code());
        return failure.code();
      }
    } else {
      reason_ = "io_uring is unavailable: forkline was built without it";
      return std::make_error_code(std::errc::not_supported);
    }
  }

  std::vector<std::unique_ptr<io_driver>> drivers_;
  io_backend backend_;
  std::string reason_;
};

}  // namespace

std::shared_ptr<io_service> make_io_service(io_backend wanted, std::size_t workers) {
  return std::make_shared<service>(wanted, workers);
}

}  // namespace forkline::detail
