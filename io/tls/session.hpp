// A TLS engine, its transport, and the one reader and one writer that share them.
//
// `mutex_` guards the engine and is never held across an await. Bytes in flight live outside the
// engine: whoever uses the transport takes a queue out, so the other party can go on meanwhile.
//
// Only the writer sends. What reading provokes (an alert, a key update) leaves with the next write,
// so a read never waits for the peer to read, and has nothing to leave half done when it is
// cancelled.
//
// Either party may need input: the writer does when the engine holds half of a late handshake
// message. One at a time receives, and the other waits for that attempt to end, however it ends,
// then asks the engine again. `receive_count_` counts attempts, so that a party whose need arose
// before the latest one does not wait for input that has come already.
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

/// Whoever awaits one of its operations keeps it alive.
class tls_session : public writable_base<tls_session> {
public:
  tls_session(std::unique_ptr<owned_stream> transport,
              std::shared_ptr<const tls_settings> settings);

  /// Before anything else. A server ignores `host`.
  task<result<>> handshake(std::string host);

  transfer read(mutable_buffer room);
  task<result<>> wait_readable();
  task<result<>> shutdown_write();
  void close();

  [[nodiscard]] std::string ask(std::string (tls_engine::*question)() const);

private:
  friend writable_base<tls_session>;
  class receive_attempt;

  transfer write_some(const_buffer bytes);

  /// Repeats `call(engine_)`, which returns a tls_step, until it needs no more input.
  template <class Call>
  transfer drive(Call call);
  /// Ends when the engine should be asked again. `seen` is `receive_count_` as the need arose.
  task<result<>> receive(std::uint64_t seen);
  /// In the writer's turn. Unless it succeeds, later writes are refused.
  task<result<>> send();

  const std::unique_ptr<owned_stream> transport_;
  exclusive_use reader_;
  bool is_shut_down_ = false;  // The writer's.

  std::mutex mutex_;  // Guards all below.
  tls_engine engine_;
  bool is_closed_ = false;
  bool is_receiving_ = false;
  std::uint64_t receive_count_ = 0;
  std::optional<promise<>> receive_waiter_;  // Waits for the attempt in progress.
};

}  // namespace forkline::detail
