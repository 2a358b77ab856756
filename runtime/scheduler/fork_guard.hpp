// Lets an object detect that it has been copied into the child process of a fork(), where its
// threads do not exist.
#pragma once

namespace forkline::detail {

class fork_guard {
public:
  fork_guard() noexcept;

  /// Returns true if this process was forked after the guard was constructed.
  [[nodiscard]] bool in_child() const noexcept;
  /// If in_child() is true, this throws a `usage_error` that names `what`, such as "runtime". It
  /// also throws if another copy of the library made the guard.
  void check(const char* what) const;

private:
  const unsigned* forks_;  // The count in the copy of the library that made the guard.
  unsigned generation_;
};

}  // namespace forkline::detail
