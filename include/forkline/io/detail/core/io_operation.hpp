// The one operation under all I/O.
//
// It makes its system call directly, without blocking, unless the descriptor is known not to be
// ready. If it must wait, it enlists with the worker's driver, which wakes it either with the
// result (io_uring made the call) or with -EAGAIN, which means "look again": the descriptor has
// become ready, or was closed, or the wait was cancelled. A result that the kernel has produced is
// always delivered, so cancellation loses neither bytes nor descriptors.
//
// A call that may wait for the disk, and that the driver cannot make, waits in the same way for a
// thread of the blocking pool, which wakes it with the result.
//
// To add an operation, derive from io_awaitable, fill in a request and turn the outcome into a
// value.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/time/timer.hpp>
#include <forkline/io/detail/core/handle.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace forkline::detail {

class io_driver;

/// Each names the fields of the request that it uses.
enum class io_action : std::uint8_t {
  // These wait for input.
  read,             // data, size; for a file, offset.
  receive_message,  // data: a msghdr; flags.
  accept,           //
  wait_readable,    //
  // These wait for room. None raises SIGPIPE.
  write,          // data, size; for a file, offset.
  write_vector,   // data, size: const_buffers and their count; offset: bytes to skip in the first.
  send_message,   // data: a msghdr; flags.
  connect,        // data, size: a sockaddr.
  wait_writable,  //
  // This needs a descriptor_kind::file.
  sync,  // flags: not 0 for fdatasync().
};

struct io_request {
  /// As an offset: the file's own position.
  static constexpr std::int64_t current_position = -1;

  io_action action = io_action::read;
  /// A second exclusive operation in the same direction is a `usage_error`.
  bool is_exclusive = false;
  int flags = 0;
  const void* data = nullptr;
  std::size_t size = 0;
  std::int64_t offset = current_position;

  [[nodiscard]] bool is_output() const noexcept { return action >= io_action::write; }
};

/// Outcomes are a count or a descriptor, minus an errno, or one of these, which no errno reaches.
inline constexpr std::int64_t outcome_closed = -5000;
inline constexpr std::int64_t outcome_backlog_full = -5001;
inline constexpr std::int64_t outcome_no_thread = -5002;

/// The part of an operation that its descriptor and its driver see.
struct io_entry : waiter {
  enum class stage : std::uint8_t {
    idle,
    waiting,        // For epoll's event, or for a place in the ring.
    for_thread,     // For a thread of the blocking pool.
    submitted,      // The kernel has it, and only its completion can end the wait.
    cancel_wanted,  // The same, and a cancel request has yet to enter the ring.
    cancel_sent,
  };

  // The operation's, and the driver's while it is enlisted.
  bool waits_by_poll = false;  // The ring only reports readiness, and does not make the call.
  bool was_ready = false;      // Its next call is made even if it has been cancelled since.
  bool needs_thread = false;   // Its next wait is for the blocking pool, not for the driver.
  bool breaks_stream = false;  // If it ends now, later writes must fail.
  stage progress = stage::idle;
  io_request request;
  std::int64_t outcome = 0;
  descriptor_ref target;
  list_link<io_entry> in_driver{};

  // Guarded by the descriptor's lock.
  list_link<io_entry> in_descriptor{};
  io_driver* waits_in = nullptr;

protected:
  io_entry() = default;
  io_entry(io_entry&&) noexcept = default;
  io_entry& operator=(io_entry&&) noexcept = default;
  ~io_entry() = default;
};

class io_operation : protected io_entry {
protected:
  io_operation(descriptor_ref on, const io_request& wanted) noexcept {
    target = std::move(on);
    request = wanted;
  }
  io_operation(io_operation&&) noexcept = default;
  io_operation& operator=(io_operation&&) noexcept = default;
  ~io_operation() = default;

  /// As operation::start().
  [[nodiscard]] bool launch(slot_base& out) noexcept;

  /// Runs first, once the operation can no longer move: the place to point the request at members,
  /// or to set `target`. Returns 0, or minus an errno to end with.
  [[nodiscard]] virtual std::int64_t prepare() noexcept { return 0; }
  /// The call that `needs_thread` asked for, on that thread. Returns an outcome.
  [[nodiscard]] virtual std::int64_t call_on_thread() noexcept;
  /// Sees each call's `outcome`. To go on, it updates the request and returns true.
  [[nodiscard]] virtual bool continues() noexcept { return false; }
  /// Writes the ending of an operation that was not cancelled.
  virtual void complete() noexcept = 0;

  /// Empty if the outcome is a success.
  [[nodiscard]] std::error_code failure() const noexcept;

  /// Makes the call if that may succeed. -EAGAIN leads to arm().
  [[nodiscard]] virtual std::int64_t attempt() noexcept;
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;

private:
  class thread_call;

  [[nodiscard]] bool enter() noexcept;
  [[nodiscard]] bool proceed() noexcept;
  [[nodiscard]] bool suspend_for_thread() noexcept;
  [[nodiscard]] bool was_short_read(std::int64_t got) const noexcept;
  void end() noexcept;
  void run() noexcept override;
  const char* waits_for() const noexcept override;
};

/// An accept or connect, which pauses where the kernel refuses and has no event to wait for.
class backoff_operation : public io_operation, timer {
protected:
  using io_operation::io_operation;
  backoff_operation(backoff_operation&&) noexcept = default;
  backoff_operation& operator=(backoff_operation&&) noexcept = default;
  ~backoff_operation() = default;

private:
  std::int64_t attempt() noexcept override;
  bool continues() noexcept override;
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  void on_expiry() noexcept override { wake(); }

  bool is_backing_off_ = false;
};

/// Makes an awaitable of Base. Derived has `T finish()`, which this class must be able to call.
template <class Derived, class T, class Base = io_operation>
class io_awaitable : public operation<Derived, T>, protected Base {
public:
  static constexpr bool is_primitive = true;

  [[nodiscard]] bool begin(slot<T>& out) noexcept { return this->launch(out); }

protected:
  io_awaitable(descriptor_ref on, const io_request& wanted) noexcept
      : Base(std::move(on), wanted) {}
  io_awaitable(io_awaitable&&) noexcept = default;
  io_awaitable& operator=(io_awaitable&&) noexcept = default;
  ~io_awaitable() = default;

private:
  result<> finish() const noexcept { return this->outcome >= 0 ? result<>() : this->failure(); }

  void complete() noexcept final {
    static_cast<slot<T>*>(this->out_)->set_from([this]() -> T {
      return static_cast<Derived*>(this)->finish();
    });
  }
};

/// One request that yields a count.
class [[nodiscard]] transfer_operation final
    : public io_awaitable<transfer_operation, result<std::size_t>> {
public:
  transfer_operation(descriptor_ref on, const io_request& wanted) noexcept
      : io_awaitable(std::move(on), wanted) {}

private:
  friend io_awaitable;
  result<std::size_t> finish() const {
    if (outcome < 0) return failure();
    return static_cast<std::size_t>(outcome);
  }
};

/// One request that yields success or an error.
class [[nodiscard]] status_operation final : public io_awaitable<status_operation, result<>> {
public:
  status_operation(descriptor_ref on, const io_request& wanted) noexcept
      : io_awaitable(std::move(on), wanted) {}
};

}  // namespace forkline::detail
