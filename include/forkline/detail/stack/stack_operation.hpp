// The operation behind run_in_fiber() and compute(), which call a plain function on another stack.
#pragma once

#include <forkline/detail/await/call.hpp>

#include <cstddef>
#include <utility>

namespace forkline::detail {

/// A type-erased call that writes its completion to `out`.
template <class R, class Slot>
struct erased_step {
  R (*call)(void* object, Slot& out) noexcept;
  void* object;
};
using stack_body = erased_step<void, slot_base>;

/// Throws a `usage_error` that names `function`, unless `bytes` is from `least` to `most`.
void check_stack_bytes(const char* function, std::size_t bytes, std::size_t least,
                       std::size_t most);

/// `Start` runs the body on a new stack, and follows the rules of operation::start(). F and A are
/// decayed types.
template <bool (&Start)(std::size_t, stack_body, slot_base&) noexcept, class F, class... A>
class [[nodiscard]] stack_operation final
    : public operation<stack_operation<Start, F, A...>, call_outcome<F, A...>> {
  using T = call_outcome<F, A...>;

public:
  static constexpr bool is_skippable = true;

  stack_operation(std::size_t stack_bytes, call_operation<F, A...>&& call)
      : stack_bytes_(stack_bytes), call_(std::move(call)) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    return Start(stack_bytes_, {&body, this}, out);
  }

private:
  /// The call of a plain function always completes within start(), so the result of start() is not
  /// needed.
  static void body(void* self, slot_base& out) noexcept {
    static_cast<void>(static_cast<stack_operation*>(self)->call_.start(static_cast<slot<T>&>(out)));
  }

  std::size_t stack_bytes_;
  call_operation<F, A...> call_;
};

}  // namespace forkline::detail
