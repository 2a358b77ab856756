// The part of a resource_pool that does not depend on the resource's type. The protocol is in
// runtime/service/resource_pool_core.hpp.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/duration.hpp>
#include <forkline/limit_metrics.hpp>
#include <forkline/resource_pool_options.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

namespace forkline::detail {

class resource_pool_core;

struct pooled_base {
  virtual ~pooled_base() = default;

  time_point made = now();
  time_point idle_since;
  list_link<pooled_base> link{};
};

template <class T>
struct pooled final : pooled_base {
  explicit pooled(T&& resource) : value(std::move(resource)) {}
  T value;
};

using health_check = std::function<task<bool>(pooled_base&)>;

/// Owns one of a pool's `max_size` places, and the resource in it, if any. It gives both back when
/// it is destroyed, so nothing is lost however an acquire() or a lease ends.
class resource_claim {
public:
  /// This decides what becomes of the resource, and how the metrics count it.
  enum class stage : std::uint8_t { reserved, checking, creating, leased, discarded, expired };

  resource_claim() = default;
  resource_claim(resource_claim&&) noexcept = default;
  resource_claim& operator=(resource_claim&& other) noexcept;
  ~resource_claim() { release(); }

  [[nodiscard]] pooled_base* resource() const noexcept { return resource_.get(); }
  /// Leases `made`, for a claim that had no resource.
  void fill(std::unique_ptr<pooled_base> made) noexcept;
  void release() noexcept;
  void discard() noexcept {
    stage_ = stage::discarded;
    release();
  }

private:
  friend resource_pool_core;

  std::shared_ptr<resource_pool_core> pool_;  // Null if the claim is empty.
  std::unique_ptr<pooled_base> resource_;
  time_point since_;
  stage stage_ = stage::reserved;
};

/// Throws `usage_error` if an option is invalid.
[[nodiscard]] std::shared_ptr<resource_pool_core> make_pool_core(resource_pool_options options);
/// Waits for a place. The claim holds a healthy resource, or none if the caller must make one.
/// `check` may be empty.
task<result<resource_claim>> claim_resource(std::shared_ptr<resource_pool_core> pool,
                                            const health_check& check);
void close_pool(resource_pool_core& pool) noexcept;
[[nodiscard]] resource_pool_metrics metrics_of(resource_pool_core& pool);

}  // namespace forkline::detail
