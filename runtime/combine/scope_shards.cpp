#include <forkline/detail/combine/scope_shards.hpp>

#include <new>
#include <span>
#include <utility>

namespace forkline::detail {

/// Makes the scopes, and destroys them in the reverse order.
class scope_shards::opened {
public:
  explicit opened(std::span<shard> shards) noexcept : shards_(shards) {
    for (shard& each : shards_) ::new (static_cast<void*>(&each.children)) scope(true);
  }
  opened(const opened&) = delete;
  opened& operator=(const opened&) = delete;
  ~opened() {
    for (std::size_t left = shards_.size(); left != 0; --left) shards_[left - 1].children.~scope();
  }

private:
  std::span<shard> shards_;
};

task<> scope_shards::run(task<> body) {
  const opened scopes(shards_);
  captured work(std::move(body));
  co_await work;
  shards_.front().children.body_completed(work.completion());
  for (shard& each : shards_) {
    while (!each.children.try_close()) co_await shield(each.children.wait());
  }
  // The first shard comes last, because it holds the body's exception, if there is one.
  for (std::size_t left = shards_.size(); left != 0; --left) {
    shards_[left - 1].children.add_failure_to(work.completion());
  }
  co_await or_end(completion_of(work.completion()));
}

void scope_shards::cancel() noexcept {
  for (shard& each : shards_) each.children.cancel();
}

}  // namespace forkline::detail
