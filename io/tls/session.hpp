// A TLS session lets one reading task and one writing task share a TLS engine, which is not
// thread-safe, and the stream beneath it, which is called the transport.
//
// `mutex_` guards the engine, and is never held across an await. A task that uses the transport
// first moves the byte queue out of the engine, so the other task can use the engine meanwhile.
//
// Only the writer sends. If reading produces a reply, such as an alert or a key update, it leaves
// with the next write. So a read never waits for the peer to read, and leaves nothing half done
// when it is cancelled.
//
// A record cannot be taken back once it is encrypted. If a write is interrupted, `sending_` keeps
// the records, and `uncounted_` their plaintext that the caller was not told of. The next write
// must repeat those bytes. It sends the rest of the records instead of encrypting them again.
//
// Both tasks may need input: the writer does when the engine holds half of a late handshake
// message. Only one of them receives at a time, and sets `is_receiving_`. The other leaves a
// promise in `receive_waiter_`, which is fulfilled when that attempt ends for any reason, and then
// calls the engine again. `receive_count_` counts the finished attempts. If it has changed since
// the engine asked for input, the task calls the engine again instead of waiting for input that has
// come already.
#pragma once

#include <forkline/io/detail/stream/exclusive_use.hpp>
#include <forkline/io/detail/stream/owned_stream.hpp>
#include <forkline/io/writable_base.hpp>
#include <forkline/promise.hpp>

#include "io/tls/engine.hpp"

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

namespace forkline::detail {

/// Whoever awaits one of a session's operations must keep the session alive.
class tls_session : public writable_base<tls_session> {
public:
  tls_session(std::unique_ptr<owned_stream> transport,
              std::shared_ptr<const tls_settings> settings);

  /// Call this before anything else. A server ignores `host`.
  task<result<>> handshake(std::string host);

  transfer read(mutable_buffer room);
  task<result<>> wait_readable();
  /// Like write_all(), but it gives the transport several records at a time. `written` may be null.
  task<result<>> write_records(const_buffer bytes, std::size_t* written);
  task<result<>> shutdown_write();
  void close();
  [[nodiscard]] owned_stream& transport() const noexcept { return *transport_; }

  /// Calls one of the engine's accessors with the mutex held.
  template <class T>
  [[nodiscard]] T ask(T (tls_engine::*question)() const) {
    const std::lock_guard lock(mutex_);
    return (engine_.*question)();
  }

private:
  friend writable_base<tls_session>;
  class receive_attempt;

  transfer write_some(const_buffer bytes);
  /// Sends one record_batch.
  transfer write_batch(const_buffer bytes, std::size_t* written);
  /// Continues a batch that was interrupted.
  transfer finish_batch(const_buffer bytes, std::size_t* written);

  /// Repeats `call(engine_)`, which returns a tls_step, until it needs no more input.
  template <class Call>
  transfer drive(Call call);
  /// Completes when the engine should be called again. `seen` is the value that `receive_count_`
  /// had when the engine asked for input.
  task<result<>> receive(std::uint64_t seen);
  /// Sends the engine's outgoing bytes. Only the writer calls this. Unless it succeeds, later
  /// writes are refused.
  task<result<>> send();
  task<result<>> send_rest();

  const std::unique_ptr<owned_stream> transport_;
  exclusive_use reader_;

  // Only the writer uses these.
  std::string sending_;
  std::size_t sent_bytes_ = 0;  // How much of `sending_` the transport has taken.
  byte_queue uncounted_;
  bool is_shut_down_ = false;

  std::mutex mutex_;  // Guards the members below.
  tls_engine engine_;
  bool is_closed_ = false;
  bool is_receiving_ = false;
  std::uint64_t receive_count_ = 0;
  std::optional<promise<>> receive_waiter_;  // Waits for the attempt in progress.
};

}  // namespace forkline::detail
