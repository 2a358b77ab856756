// task_local<T>: a value that follows a task, where a thread_local would stay with the worker.
//
// Each region points at its innermost binding, and each binding at the one that it was made under.
// Nothing in that chain changes while work runs below it, so reading needs no lock, and a fork,
// which shares its parent's region, pays nothing.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>

#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

struct local_binding {
  const void* key = nullptr;
  const void* value = nullptr;
  const local_binding* outer = nullptr;
};

[[nodiscard]] inline const void* find_local(const void* key) noexcept {
  const context* current = this_worker().current;
  const local_binding* binding = current != nullptr ? current->nearest_scope->locals : nullptr;
  while (binding != nullptr && binding->key != key) binding = binding->outer;
  return binding != nullptr ? binding->value : nullptr;
}

/// A base, so that the value outlives the work, whose destructor may still use it.
template <class T>
struct local_value {
  explicit local_value(T&& given) : bound(std::move(given)) {}
  T bound;
};

template <class T, class W>
class [[nodiscard]] binding_operation final : local_value<T>,
                                              public scoped_operation<binding_operation<T, W>, W> {
  using base = scoped_operation<binding_operation, W>;

public:
  binding_operation(const void* key, T&& value, W&& work)
      : local_value<T>(std::move(value)),
        base(std::in_place, std::forward<W>(work)),
        binding_{.key = key} {}

private:
  friend base;

  void entered() noexcept {
    binding_.value = std::addressof(this->bound);
    binding_.outer = std::exchange(this->scope_.locals, &binding_);
  }

  local_binding binding_;
};

}  // namespace detail

/// A name for a value seen by `work` and its structured children, on whichever worker they run.
/// Work started by spawn() or given to a thread pool inherits nothing.
///
/// It holds nothing itself, and is usually a global. Any thread may use it.
template <class T>
class task_local {
  static_assert(std::is_object_v<T> && !std::is_array_v<T>,
                "a task_local holds a value: for a reference use a pointer");

public:
  constexpr task_local() noexcept = default;
  task_local(const task_local&) = delete;
  task_local& operator=(const task_local&) = delete;

  /// Awaits `work` with get() pointing at `value`, which hides any outer one. Borrows this object
  /// and an lvalue `work`. Cancellation passes through.
  template <is_awaitable W>
  detail::binding_operation<std::remove_cv_t<T>, W> with(std::remove_cv_t<T> value,
                                                         W&& work) const {
    return {&key_, std::move(value), std::forward<W>(work)};
  }

  /// Null outside with(), and valid until that ends. Children share the one object.
  [[nodiscard]] const T* get() const noexcept {
    return static_cast<const T*>(detail::find_local(&key_));
  }

private:
  mutable char key_ = 0;  // Only its address matters. A linker may merge constants.
};

}  // namespace forkline
