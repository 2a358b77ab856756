// A slot is where an operation stores its completion: a value, an exception, or "cancelled". It is
// also the runnable that continues the operation's caller. See operation.hpp.
#pragma once

#include <forkline/detail/await/runnable.hpp>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <source_location>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline::detail {

enum class completion_status : std::uint8_t { pending, value, exception, cancelled };

/// The object type that holds a T. It is std::monostate for void, and std::reference_wrapper for a
/// reference.
template <class T>
using stored = std::conditional_t<
    std::is_void_v<T>, std::monostate,
    std::conditional_t<std::is_reference_v<T>, std::reference_wrapper<std::remove_reference_t<T>>,
                       std::remove_cv_t<T>>>;

class slot_base;

/// One link in a chain of awaits, for task dumps. `place` has line 0 if the link is not a co_await.
/// `outer` is the slot of the next caller outwards.
struct await_site {
  std::source_location place;
  const slot_base* outer = nullptr;
};

/// The part of a slot that does not depend on the type of the value. Every setter requires that the
/// slot is still pending. Moving transfers nothing: the new slot is pending.
class slot_base : public runnable {
public:
  [[nodiscard]] completion_status status() const noexcept { return status_; }
  [[nodiscard]] bool has_value() const noexcept { return status_ == completion_status::value; }

  void set_cancelled() noexcept { status_ = completion_status::cancelled; }
  void set_exception(std::exception_ptr error) noexcept;
  /// Stores the exception that is being handled. A `cancelled` is stored as a cancellation.
  void set_current_exception() noexcept;
  void set_usage_error(const char* message) noexcept;
  /// Moves the exception or cancellation that `failed` holds into this slot.
  void set_failure_from(slot_base& failed) noexcept;

  [[nodiscard]] const std::exception_ptr& exception() const noexcept { return error_; }
  /// Moves the exception out, and changes the status to cancelled.
  [[nodiscard]] std::exception_ptr take_exception() noexcept;
  /// Moves the exception out, so that exception() is null. It does not change status(), which other
  /// threads may be reading.
  [[nodiscard]] std::exception_ptr release_exception() noexcept { return std::move(error_); }
  /// Takes the exception and throws it. If the slot holds none, this throws `cancelled`.
  [[noreturn, gnu::always_inline]] void throw_failure() { std::rethrow_exception(take_failure()); }

  /// Tells a task dump who is waiting on this slot.
  [[nodiscard]] virtual await_site site() const noexcept { return {}; }

protected:
  slot_base() noexcept {}
  slot_base(slot_base&&) noexcept : slot_base() {}
  slot_base& operator=(slot_base&&) noexcept { return *this; }
  ~slot_base() {}

  void drop_exception() noexcept;

private:
  [[nodiscard]] std::exception_ptr take_failure() noexcept;

  union {
    std::exception_ptr error_;
  };

protected:
  // Declared last, so that a small value fits in the padding after it.
  completion_status status_ = completion_status::pending;
};

template <class T>
class slot : public slot_base {
public:
  template <class... V>
  [[gnu::always_inline]] void set_value(V&&... value) {
    ::new (static_cast<void*>(std::addressof(value_))) stored<T>(std::forward<V>(value)...);
    status_ = completion_status::value;
  }

  /// Stores what `make()` returns or throws.
  template <class F>
  [[gnu::always_inline]] void set_from(F&& make) noexcept {
    try {
      if constexpr (std::is_void_v<T>) {
        std::forward<F>(make)();
        set_value();
      } else {
        ::new (static_cast<void*>(std::addressof(value_))) stored<T>(std::forward<F>(make)());
        status_ = completion_status::value;
      }
    } catch (...) {
      set_current_exception();
    }
  }

  /// Moves the value, exception or cancellation that `completed` holds into this slot.
  void set_completion_from(slot& completed) noexcept {
    if (completed.has_value()) {
      set_from([&]() -> T { return completed.take(); });
    } else {
      set_failure_from(completed);
    }
  }

  [[nodiscard]] stored<T>& value() noexcept { return value_; }

  /// Moves the value out. If there is none, this throws as throw_failure() does.
  [[gnu::always_inline]] T take() {
    if (!has_value()) [[unlikely]] {
      throw_failure();
    }
    if constexpr (!std::is_void_v<T>) return std::move(value_);
  }

  void clear() noexcept {
    destroy();
    status_ = completion_status::pending;
  }

protected:
  slot() noexcept {}
  slot(slot&&) noexcept : slot() {}
  slot& operator=(slot&&) noexcept {
    clear();
    return *this;
  }
  [[gnu::always_inline]] ~slot() { destroy(); }

private:
  [[gnu::always_inline]] void destroy() noexcept {
    if (status_ == completion_status::exception) [[unlikely]] {
      drop_exception();
    } else if (has_value()) {
      std::destroy_at(std::addressof(value_));
    }
  }

  union {
    stored<T> value_;
  };
};

}  // namespace forkline::detail
