// Where an operation leaves its ending, and the job that carries on from there.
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

/// T as an object: void is std::monostate, and a reference is a std::reference_wrapper.
template <class T>
using stored = std::conditional_t<
    std::is_void_v<T>, std::monostate,
    std::conditional_t<std::is_reference_v<T>, std::reference_wrapper<std::remove_reference_t<T>>,
                       std::remove_cv_t<T>>>;

class slot_base;

/// One link in a chain of awaits. `place` has line 0 where no co_await is involved.
struct await_site {
  std::source_location place;
  const slot_base* outer = nullptr;
};

/// Each setter needs the slot to be empty. Moving gives an empty slot.
class slot_base : public runnable {
public:
  [[nodiscard]] completion_status status() const noexcept { return status_; }
  [[nodiscard]] bool has_value() const noexcept { return status_ == completion_status::value; }

  void set_cancelled() noexcept { status_ = completion_status::cancelled; }
  void set_exception(std::exception_ptr error) noexcept;
  /// In a handler. A `cancelled` counts as a cancellation.
  void set_current_exception() noexcept;
  void set_usage_error(const char* message) noexcept;
  /// Moves an exception or a cancellation here.
  void set_failure_from(slot_base& failed) noexcept;

  [[nodiscard]] const std::exception_ptr& exception() const noexcept { return error_; }
  /// Leaves the slot cancelled.
  [[nodiscard]] std::exception_ptr take_exception() noexcept;
  /// Leaves how() as it is, for other threads to read, and exception() null.
  [[nodiscard]] std::exception_ptr release_exception() noexcept { return std::move(error_); }
  /// Throws the exception, which it takes, or else `cancelled`.
  [[noreturn, gnu::always_inline]] void throw_failure() { std::rethrow_exception(take_failure()); }

  /// For task dumps.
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
  completion_status status_ =
      completion_status::pending;  // Last, so that a small value fits in the padding after it.
};

template <class T>
class slot : public slot_base {
public:
  template <class... V>
  [[gnu::always_inline]] void set_value(V&&... value) {
    ::new (static_cast<void*>(std::addressof(value_))) stored<T>(std::forward<V>(value)...);
    status_ = completion_status::value;
  }

  /// Ends with what `make()` returns or throws.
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

  /// Moves any ending here.
  void set_completion_from(slot& completed) noexcept {
    if (completed.has_value()) {
      set_from([&]() -> T { return completed.take(); });
    } else {
      set_failure_from(completed);
    }
  }

  [[nodiscard]] stored<T>& value() noexcept { return value_; }

  /// Moves the value out, or throws the failure.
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
