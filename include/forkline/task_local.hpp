// task_local<T>: a value that follows a task from worker to worker, as a thread_local would not.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/cancel/binding_ref.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>

#include <memory>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

template <class T>
struct binding_of final : counted_binding {
  binding_of(const void* of_key, T&& given) : bound(std::move(given)) {
    key = of_key;
    value = std::addressof(bound);
  }
  T bound;
};

template <class T, class W>
class [[nodiscard]] binding_operation final : holds_locals,
                                              public scoped_operation<binding_operation<T, W>, W> {
  using base = scoped_operation<binding_operation, W>;

public:
  binding_operation(const void* key, T&& value, W&& work)
      : holds_locals(binding_ref(new binding_of<T>(key, std::move(value)))),
        base(std::in_place, std::forward<W>(work)) {}

private:
  friend base;

  void entered() noexcept {
    locals.bind_inside(this->scope_);
    show_locals_in(this->scope_);
  }
};

}  // namespace detail

/// A key under which with() makes a value visible to some work and to that work's structured
/// children, on whichever workers they run. Work that is started by spawn() or given to a thread
/// pool inherits no values, unless it is wrapped in carry_locals().
///
/// The object holds no value itself, and is usually a global. Any thread may use it.
template <class T>
class task_local {
  static_assert(std::is_object_v<T> && !std::is_array_v<T>,
                "a task_local holds a value: for a reference use a pointer");

public:
  constexpr task_local() noexcept = default;
  task_local(const task_local&) = delete;
  task_local& operator=(const task_local&) = delete;

  /// Awaits `work`, during which get() points at `value`. This hides the value of any enclosing
  /// with(). The awaitable borrows this object, and `work` if that is an lvalue. Cancelling the
  /// caller cancels the work.
  template <is_awaitable W>
  detail::binding_operation<std::remove_cv_t<T>, W> with(std::remove_cv_t<T> value,
                                                         W&& work) const {
    return {&key_, std::move(value), std::forward<W>(work)};
  }

  /// Returns the value of the innermost enclosing with(), or null if there is none. The pointer is
  /// valid until that with() completes or, in work that carry_locals() has wrapped, until that work
  /// does. All of them share the same object.
  [[nodiscard]] const T* get() const noexcept {
    return static_cast<const T*>(detail::find_local(detail::current_locals(), &key_));
  }

private:
  // Only the address matters. It is mutable because a linker may merge identical constants.
  mutable char key_ = 0;
};

}  // namespace forkline
