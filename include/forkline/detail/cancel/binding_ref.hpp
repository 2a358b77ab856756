// Who keeps a task-local's value alive. See task_local.hpp and carry_locals.hpp.
//
// Carried work may outlive the with() that made a value. So each binding is allocated together with
// its value, and counts its references. Values are shared and never copied, because a type such as
// std::vector<std::unique_ptr<T>> claims to be copyable and then fails to compile.
//
// A binding needs those outside it. While its with() runs they are alive anyway, so it takes no
// reference, and a with() that nobody carries makes no atomic update. The first time that a binding
// is shared, it takes a reference to the previous one, which is thereby shared in turn. A thread
// that finds that another has begun this can stop there: the other keeps all the outer bindings
// alive until it has finished, because it is running below them.
#pragma once

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/locals.hpp>

#include <atomic>
#include <cstddef>
#include <new>
#include <utility>

namespace forkline::detail {

/// Returns the innermost binding that the calling code sees, or null.
[[nodiscard]] inline const local_binding* current_locals() noexcept {
  const context* const current = this_worker().current;
  if (current == nullptr) return locals_outside_tasks();
  return scope_values::of(*current->nearest_scope).innermost;
}

/// Every binding that a scope can see is one of these.
struct counted_binding : local_binding, frame_allocated {
  counted_binding() = default;
  counted_binding(counted_binding&&) = delete;
  virtual ~counted_binding() = default;

  using frame_allocated::operator new;
  using frame_allocated::operator delete;
  /// The frame cache cannot serve a value that is over-aligned.
  static void* operator new(std::size_t size, std::align_val_t alignment) {
    return ::operator new(size, alignment);
  }
  static void operator delete(void* memory, std::align_val_t alignment) noexcept {
    ::operator delete(memory, alignment);
  }

  const counted_binding* previous = nullptr;  // What was innermost before. Set when it is bound.
  mutable std::atomic<std::size_t> references{1};
  mutable std::atomic<bool> holds_previous{false};
};

/// A reference to a binding, or to none. Any thread may copy or destroy it.
class binding_ref {
public:
  /// Takes over the reference that a new binding starts with.
  explicit binding_ref(counted_binding* fresh) noexcept : held_(fresh) {}
  /// Only a reference that came from of_caller() may be copied.
  binding_ref(const binding_ref& other) noexcept : held_(share(other.held_)) {}
  binding_ref(binding_ref&& other) noexcept : held_(std::exchange(other.held_, nullptr)) {}
  binding_ref& operator=(binding_ref other) noexcept {
    std::swap(held_, other.held_);
    return *this;
  }
  /// The last reference destroys the value, and then the outer values that only it kept alive.
  ~binding_ref() {
    while (held_ != nullptr && release(*held_)) {
      const bool holds_previous = held_->holds_previous.load(std::memory_order_relaxed);
      delete std::exchange(held_, holds_previous ? held_->previous : nullptr);
    }
  }

  /// Returns a reference that keeps all of current_locals() alive.
  [[nodiscard]] static binding_ref of_caller() noexcept {
    binding_ref made(nullptr);
    made.held_ = share(static_cast<const counted_binding*>(current_locals()));
    return made;
  }

  [[nodiscard]] const counted_binding* get() const noexcept { return held_; }

  /// Puts a new binding inside those of `scope`.
  void bind_inside(const cancel_scope& scope) noexcept {
    auto& fresh = const_cast<counted_binding&>(*held_);  // Nobody else can see it yet.
    fresh.previous = static_cast<const counted_binding*>(scope_values::of(scope).innermost);
    bind_local(fresh.previous, fresh);
  }

private:
  static const counted_binding* share(const counted_binding* innermost) noexcept {
    // Relaxed: the caller keeps each of them alive, and releases its hold only after this.
    for (const counted_binding* each = innermost; each != nullptr; each = each->previous) {
      each->references.fetch_add(1, std::memory_order_relaxed);
      if (each->holds_previous.exchange(true, std::memory_order_relaxed)) break;
    }
    return innermost;
  }

  /// Returns true if this was the last reference. Acquire and release: the calls pair with each
  /// other, so that every use of the binding comes before its destruction.
  static bool release(const counted_binding& binding) noexcept {
    return binding.references.load(std::memory_order_acquire) == 1 ||
           binding.references.fetch_sub(1, std::memory_order_acq_rel) == 1;
  }

  const counted_binding* held_;
};

/// A base of an operation, so that the values outlive the work, whose destructor may use them.
struct holds_locals {
  explicit holds_locals(binding_ref innermost) noexcept : locals(std::move(innermost)) {}

  /// Makes these the task-locals of a scope that was just entered.
  void show_locals_in(cancel_scope& scope) noexcept { shown.set_locals(scope, locals.get()); }

  binding_ref locals;
  scope_values shown;
};

}  // namespace forkline::detail
