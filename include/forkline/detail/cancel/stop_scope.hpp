// The base of an operation whose work a std::stop_token cancels.
#pragma once

#include <forkline/detail/cancel/scoped_operation.hpp>

#include <optional>
#include <stop_token>
#include <utility>

namespace forkline::detail {

/// A std::stop_callback cannot be moved, but an operation must be movable until it starts. The
/// callback is not set before then, so a move has nothing to transfer.
struct stop_listener {
  stop_listener() = default;
  stop_listener(stop_listener&&) noexcept {}
  stop_listener& operator=(stop_listener&&) noexcept { return *this; }

  std::optional<std::stop_callback<context_canceller>> callback;
};

/// `Derived` may hide deliver(), as for scoped_operation.
template <class Derived, class W, class T = awaited<W>>
class stop_scope : public scoped_operation<Derived, W, T> {
  using base = scoped_operation<Derived, W, T>;

public:
  stop_scope(std::stop_token token, W&& work)
      : base(std::in_place, std::forward<W>(work)), token_(std::move(token)) {}

private:
  friend base;

  void entered() noexcept {
    listener_.callback.emplace(std::move(token_), context_canceller{&this->scope_});
  }
  /// Destroying the callback waits for a cancel() that it is running on another thread.
  void leaving() noexcept { listener_.callback.reset(); }

  std::stop_token token_;
  stop_listener listener_;
};

}  // namespace forkline::detail
