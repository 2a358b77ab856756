// io_operation is the base of every operation on a descriptor.
//
// An operation first makes its system call directly, without blocking, unless the descriptor is
// known not to be ready. If that does not end it, it suspends in one of three ways:
//
// - It waits for epoll to report the descriptor, and then makes its call again. The kernel holds
//   nothing of it meanwhile, so a cancellation ends the wait at once.
// - It gives its call to the worker's ring, which wakes it with the result.
// - It waits for a thread of the blocking pool, which makes the call and wakes it with the result.
//
// A long write that never has to wait also goes through the worker's queue when it is preempted.
//
// An operation that is woken with -EAGAIN checks again: the descriptor has become ready or was
// closed, or the wait was cancelled. A call that has begun is never cancelled, and its result is
// always delivered. So cancellation loses neither bytes nor descriptors.
//
// To add an operation, derive from io_awaitable, fill in a request, and turn the outcome into a
// value in finish().
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/time/timer.hpp>
#include <forkline/io/detail/core/handle.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace forkline::detail {

/// The comment on each action lists the fields of io_request that it uses.
enum class io_action : std::uint8_t {
  // These wait for input.
  read,              // data, size; for a file, offset, and flags: not 0 if it has no O_DIRECT.
  receive_message,   // data: a msghdr with one buffer and no control data.
  receive_messages,  // data, size: mmsghdrs and their count. It yields how many it filled.
  accept,            //
  wait_readable,     //
  // These wait for room to write. None of them raises SIGPIPE.
  write,          // data, size; for a file, offset.
  write_vector,   // data, size: const_buffers and their count; offset: bytes to skip in the first.
  send_message,   // data: a msghdr with one buffer and no control data.
  send_messages,  // data, size: mmsghdrs and their count. It yields how many it sent.
  connect,        // data, size: a sockaddr.
  wait_writable,  //
  // This needs a descriptor_kind::file.
  sync,  // flags: not 0 for fdatasync().
};

struct io_request {
  /// As an offset, this means the file's own position.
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

/// An outcome is what a call gave: a count, a new descriptor or a negated errno. It can also be one
/// of these values, which lie outside the range of errno.
inline constexpr std::int64_t outcome_closed = -5000;
inline constexpr std::int64_t outcome_backlog_full = -5001;
inline constexpr std::int64_t outcome_no_thread = -5002;
/// With this outcome and those below it, the call was not made. This one means that it might have
/// held the thread.
inline constexpr std::int64_t outcome_may_block = -5003;
/// The same, for a read that waits only for a device, and so needs no thread if there is a ring.
inline constexpr std::int64_t outcome_uncached = -5004;
/// The call was not made, because only the driver can make it. A simulated disk answers so.
inline constexpr std::int64_t outcome_for_driver = -5005;

/// The part of an operation that its descriptor and its driver see.
struct io_entry : waiter {
  enum class route : std::uint8_t { readiness, ring, thread, queue };

  // The operation owns these, except that whoever will wake it owns them while it is suspended.
  route via = route::readiness;  // How it waits, or last waited.
  bool was_ready = false;        // Its next call is made even if it has been cancelled since.
  bool avoids_ring = false;      // The ring has failed to make its call.
  bool breaks_stream = false;    // If it completes now, later writes must fail.
  bool is_user = false;          // It keeps the descriptor's number open.
  bool is_listed = false;        // It waits in the descriptor, whose lock guards this.
  io_request request;
  std::int64_t outcome = 0;
  descriptor_ref target;
  list_link<io_entry> in_list{};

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

  /// Returns true if the operation completed without suspending. Otherwise *this may be gone.
  [[nodiscard]] bool launch(slot_base& out) noexcept;

  /// Runs first, when the operation can no longer be moved. So this is the place to point the
  /// request at members, or to set `target`. Returns 0, or a negated errno to fail with.
  [[nodiscard]] virtual std::int64_t prepare() noexcept { return 0; }
  /// Makes the call on a thread of the blocking pool, after attempt() has returned
  /// `outcome_may_block`. Returns an outcome.
  [[nodiscard]] virtual std::int64_t call_on_thread() noexcept;
  /// Runs after each call, with `outcome` set. To make another call, it updates the request and
  /// returns true.
  [[nodiscard]] virtual bool continues() noexcept { return false; }
  /// Stores the completion of an operation that was not cancelled.
  virtual void complete() noexcept = 0;

  /// Returns an empty code if the outcome is a success.
  [[nodiscard]] std::error_code failure() const noexcept;

  /// Makes the call, unless it is known that it would have to wait. Returns an outcome. After
  /// -EAGAIN, the operation waits as `via` says.
  [[nodiscard]] virtual std::int64_t attempt() noexcept;
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;

private:
  class thread_call;

  [[nodiscard]] bool enter() noexcept;
  [[nodiscard]] bool proceed() noexcept;
  [[nodiscard]] bool suspend_for_thread() noexcept;
  [[nodiscard]] std::int64_t attempt_on_file() noexcept;
  [[nodiscard]] bool drains(std::int64_t got) const noexcept;
  void end() noexcept;
  void run() noexcept override;
  const char* waits_for() const noexcept override;

  std::uint32_t read_from_cache_ = 0;  // The first bytes of a file read, which earlier calls gave.
};

/// An accept or a connect. These can fail in ways that last, with no event to say when to try
/// again, such as EMFILE or a full Unix backlog. The next attempt then waits for a timer.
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

/// Makes an awaitable from Base. Derived defines `T finish()`, which turns the outcome into the
/// value, and makes this class a friend. If T is result<>, Derived may leave that out.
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
