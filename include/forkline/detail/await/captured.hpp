// Two adaptors for combinators that are written as coroutines.
#pragma once

#include <forkline/task.hpp>

#include <utility>

namespace forkline::detail {

/// Runs `work` with start_child() and stores its completion, so that awaiting this never throws.
/// Read the value, exception or cancellation from completion() afterwards.
template <is_operation Op>
class [[nodiscard]] captured final
    : public wrapper<captured<Op>, void, typename Op::operation_result> {
public:
  explicit captured(Op&& work) : work_(std::move(work)) {}

  [[nodiscard]] bool begin(slot<void>& out) noexcept {
    this->out_ = &out;
    if (!start_child(work_, *this, *this_worker().current)) return false;
    out.set_value();
    return true;
  }

  [[nodiscard]] slot<typename Op::operation_result>& completion() noexcept { return *this; }

private:
  void run() noexcept override {
    this->out_->set_value();
    this_worker().next = this->out_;
  }

  Op work_;
};

/// Wraps a task so that it starts even in a cancelled context, where a plain task would be skipped.
/// Use it for a task that has something to clean up or to wait for.
template <class T>
class [[nodiscard]] unskippable final : public operation<unskippable<T>, T> {
public:
  explicit unskippable(task<T> work) noexcept : work_(std::move(work)) {}
  [[nodiscard]] bool begin(slot<T>& out) noexcept { return work_.start(out); }

private:
  task<T> work_;
};

}  // namespace forkline::detail
