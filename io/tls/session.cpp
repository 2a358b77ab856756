#include "io/tls/session.hpp"

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/propagate.hpp>

#include "io/tls/record_batch.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace forkline::detail {
namespace {

constexpr const char* second_reader =
    "two tasks are reading one tls_stream at once: let one task read, and pass on what it finds "
    "through a channel";

}  // namespace

/// One attempt to receive. It borrows the engine's incoming queue. However the attempt ends, the
/// engine gets the queue back, with whatever has arrived.
class tls_session::receive_attempt {
public:
  /// The caller holds the mutex.
  explicit receive_attempt(tls_session& session) noexcept
      : queue(std::move(session.engine_.incoming)), session_(session) {
    session.is_receiving_ = true;
  }
  receive_attempt(const receive_attempt&) = delete;
  receive_attempt& operator=(const receive_attempt&) = delete;

  ~receive_attempt() {
    std::unique_lock lock(session_.mutex_);
    session_.engine_.incoming = std::move(queue);
    session_.is_receiving_ = false;
    ++session_.receive_count_;
    std::optional<promise<>> waiting = std::exchange(session_.receive_waiter_, std::nullopt);
    lock.unlock();
    if (waiting) waiting->set_value();
  }

  byte_queue queue;

private:
  tls_session& session_;
};

tls_session::tls_session(std::unique_ptr<owned_stream> transport,
                         std::shared_ptr<const tls_settings> settings)
    : transport_(std::move(transport)), engine_(std::move(settings)) {}

template <class Call>
transfer tls_session::drive(Call call) {
  for (;;) {
    tls_step step;
    std::uint64_t seen = 0;
    {
      const std::lock_guard lock(mutex_);
      step = is_closed_ ? tls_step{.error = errc::closed} : call(engine_);
      seen = receive_count_;
    }
    if (step.error) co_return step.error;
    if (!step.needs_input) co_return step.count;
    co_await propagate(receive(seen));
  }
}

task<result<>> tls_session::receive(std::uint64_t seen) {
  std::optional<receive_attempt> attempt;
  future<> other_attempt;
  {
    const std::lock_guard lock(mutex_);
    if (receive_count_ != seen) co_return result<>();
    if (is_receiving_) {
      other_attempt = receive_waiter_.emplace().get_future();
    } else {
      attempt.emplace(*this);
    }
  }
  if (!attempt) {
    co_await or_end(other_attempt);
    co_return result<>();
  }

  const std::size_t count = co_await propagate(transport_->source()(attempt->queue.prepare_read()));
  // The engine is not told about the end of the stream, because it would then refuse to write as
  // well.
  if (count == 0) co_return tls_errc::truncated;
  attempt->queue.commit_read(count);
  co_return result<>();
}

task<result<>> tls_session::send() {
  {
    const std::lock_guard lock(mutex_);
    sending_.swap(engine_.outgoing);
  }
  sent_bytes_ = 0;
  rules().refuses_writes = true;
  const result<> sent = co_await or_end(send_rest());
  if (sent) rules().refuses_writes = false;
  co_return sent;
}

task<result<>> tls_session::send_rest() {
  const const_buffer rest = const_buffer(sending_).after(sent_bytes_);
  const result<> sent = co_await or_end(write_fully(transport_->sink(), rest, &sent_bytes_));
  if (sent) std::string().swap(sending_);
  co_return sent;
}

// Nothing else can reach the session yet, so this uses the engine without the mutex.
task<result<>> tls_session::handshake(std::string host) {
  if (!engine_.is_server()) {
    if (const result<> named = engine_.expect_host(host); !named) co_return named;
  }
  for (;;) {
    const tls_step step = engine_.handshake();
    const bool is_done = !step.needs_input && !step.error;
    // Session tickets go out with the first write. If they were sent now, they would lie unread at
    // a client that only writes. Its close would then reset the connection and destroy its data.
    if (is_done && engine_.ends_with_tickets()) co_return result<>();

    const result<> sent =
        co_await or_end(send());  // After an error, this sends the alert that says why.
    if (step.error) co_return step.error;
    if (!sent || is_done) co_return sent;
    co_await propagate(receive(receive_count_));
  }
}

transfer tls_session::read(mutable_buffer room) {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  const auto decrypt = [room](tls_engine& engine) {
    return room.empty() ? tls_step() : engine.read(room);
  };
  co_return co_await or_end(drive(decrypt));
}

task<result<>> tls_session::wait_readable() {
  const exclusive_use::guard claim(reader_, second_reader);
  co_await or_end(cancellation_point());
  const auto peek = [](tls_engine& engine) { return engine.peek(); };
  const result<std::size_t> count = co_await or_end(drive(peek));
  co_return count.error();
}

transfer tls_session::write_some(const_buffer bytes) {
  std::size_t written = 0;
  co_return co_await or_end(write_batch(bytes.first(tls_engine::record_bytes), &written));
}

transfer tls_session::write_batch(const_buffer bytes, std::size_t* written) {
  if (!uncounted_.empty()) co_return co_await or_end(finish_batch(bytes, written));
  record_batch batch;
  const auto encrypt = [&batch, bytes](tls_engine& engine) { return batch.encrypt(engine, bytes); };
  const std::size_t count = co_await propagate(drive(encrypt));

  const bool was_partway = rules().refuses_writes;
  const auto keep_the_rest = [&] {
    // A caller that does not count could not tell where to go on from.
    if (written == nullptr && (was_partway || sent_bytes_ != 0)) return;
    const std::size_t whole = batch.plaintext_within(sent_bytes_);
    if (written != nullptr) *written += whole;
    uncounted_.append(bytes.first(count).after(whole));
    rules().refuses_writes = false;
  };
  captured sending(unskippable<result<>>{send()});
  co_await sending;
  slot<result<>>& sent = sending.completion();
  if (sent.status() == completion_status::cancelled || holds_failed_result(sent)) keep_the_rest();
  co_await propagate(completion_of(sent));
  if (written != nullptr) *written += count;
  co_return count;
}

transfer tls_session::finish_batch(const_buffer bytes, std::size_t* written) {
  const std::size_t count = std::min(bytes.size(), uncounted_.size());
  if (std::memcmp(bytes.data(), uncounted_.view().data(), count) != 0) co_return errc::closed;
  {
    const std::lock_guard lock(mutex_);
    if (is_closed_) co_return errc::closed;
  }
  co_await propagate(send_rest());
  uncounted_.consume(count);
  if (uncounted_.empty()) uncounted_ = byte_queue();
  if (written != nullptr) *written += count;
  co_return count;
}

task<result<>> tls_session::write_records(const_buffer bytes, std::size_t* written) {
  struct writing {
    tls_session* session;
    std::size_t* written;
  } self{this, written};
  const byte_sink batches(&self, [](void* erased, const_buffer rest) {
    const auto* call = static_cast<writing*>(erased);
    return call->session->write_batch(rest, call->written);
  });
  // write_batch() does the counting, but the rules must know whether the caller counts.
  std::size_t ignored = 0;
  std::size_t* const counter = written != nullptr ? &ignored : nullptr;
  co_return co_await or_end(rules().write_all(batches, bytes, counter));
}

task<result<>> tls_session::shutdown_write() {
  const exclusive_use::guard claim = rules().claim_writer();
  co_await or_end(cancellation_point());
  if (is_shut_down_) co_return result<>();
  if (rules().refuses_writes || !uncounted_.empty()) co_return errc::closed;

  const auto end_writing = [](tls_engine& engine) { return engine.end_writing(); };
  co_await propagate(drive(end_writing));
  co_await propagate(send());
  rules().refuses_writes = true;
  is_shut_down_ = true;

  const result<> shut = co_await or_end(transport_->shutdown_write());
  // A peer may well hang up as soon as it has the close_notify.
  co_return shut.error() == std::errc::not_connected ? result<>() : shut;
}

void tls_session::close() {
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(is_closed_, true)) return;
  }
  transport_->close();
}

}  // namespace forkline::detail
