// A compile-time check that refuses the lambdas which g++ before 14 miscompiles.
//
// Those compilers copy a closure that is written inside a co_await expression bit by bit, and then
// destroy both copies. A function cannot tell where its argument was written. So a function whose
// result is meant to be awaited at once refuses every temporary closure with a non-trivial
// destructor.
#pragma once

#include <string_view>
#include <type_traits>

namespace forkline::detail {

template <class F>
inline constexpr bool is_miscompiled_closure = false;

#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 14
/// Recognises a closure type by its name, which g++ prints as "scope::<lambda(parameters)>", with "
/// mutable" where that applies.
template <class T>
consteval bool is_closure() {
  std::string_view name = __PRETTY_FUNCTION__;
  name = name.substr(0, name.rfind(']'));
  if (!name.ends_with('>')) return false;
  int depth = 0;
  for (auto index = name.size(); index-- > 0;) {
    depth += static_cast<int>(name[index] == '>') - static_cast<int>(name[index] == '<');
    if (depth == 0) return name.substr(index).starts_with("<lambda") && name[index - 1] == ':';
  }
  return false;
}

template <class F>
  requires(std::is_class_v<F> && !std::is_trivially_destructible_v<F>)
inline constexpr bool is_miscompiled_closure<F> = is_closure<F>();
#endif

/// Pass the types as forwarding references deduce them. A named lambda is then a reference, and is
/// accepted.
template <class... F>
constexpr void refuse_temporary_closures() noexcept {
  static_assert(!(is_miscompiled_closure<F> || ...),
                "forkline: this g++ destroys a lambda's by-value captures twice when the lambda is "
                "written inside a co_await expression. Name the lambda first and pass the name "
                "(std::ref(name) if it cannot be copied), capture by reference, or pass the values "
                "as arguments");
}

}  // namespace forkline::detail
