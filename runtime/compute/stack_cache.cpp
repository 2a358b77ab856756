#include "runtime/compute/stack_cache.hpp"

#include <algorithm>
#include <utility>

namespace forkline::detail {
namespace {

/// Each owner that waits for a thief holds a stack, so one computation may need a chain of them.
constexpr std::size_t most_kept = 32;
/// A stack keeps the pages that it has touched. So an idle worker keeps only enough for a short
/// computation, and none that is larger than usual.
constexpr std::size_t kept_while_idle = 4;

}  // namespace

stack_cache::stack_cache()
    : notice_(
          "forkline: a function inside compute() has run out of stack: raise "
          "compute_options::stack_bytes, or recurse less deeply\n") {
  idle_.reserve(most_kept);
}

stack_cache* stack_cache::here() noexcept {
  std::unique_ptr<worker_cache>& cache = worker::here().stacks;
  try {
    if (!cache) cache = std::make_unique<stack_cache>();
  } catch (const std::exception&) {
    return nullptr;
  }
  return static_cast<stack_cache*>(cache.get());
}

std::unique_ptr<computation> stack_cache::take(std::size_t stack_bytes) {
  if (stack_cache* const cache = here()) {
    auto& idle = cache->idle_;
    const auto found = std::find_if(idle.rbegin(), idle.rend(), [=](const auto& each) {
      return each->stack_bytes() == stack_bytes;
    });
    if (found != idle.rend()) {
      std::unique_ptr<computation> taken = std::move(*found);
      idle.erase(found.base() - 1);
      return taken;
    }
  }
  return std::make_unique<computation>(stack_bytes);
}

void stack_cache::keep(std::unique_ptr<computation> idle) noexcept {
  stack_cache* const cache = here();
  if (cache == nullptr) return;
  if (cache->idle_.size() == most_kept) cache->idle_.erase(cache->idle_.begin());
  cache->idle_.push_back(std::move(idle));
}

void stack_cache::watch(const guarded_stack* stack) noexcept {
  if (stack_cache* const cache = here()) cache->notice_.watch(stack);
}

void stack_cache::trim() noexcept {
  std::erase_if(
      idle_, [](const auto& each) { return each->stack_bytes() > compute_options().stack_bytes; });
  if (idle_.size() > kept_while_idle) idle_.erase(idle_.begin(), idle_.end() - kept_while_idle);
}

}  // namespace forkline::detail
