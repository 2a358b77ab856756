// Sends some statements and collects their replies, in steps that never wait.
//
// The statements go out in pipeline mode, followed by one Sync message. A single query goes the
// same way, and the server sees no difference. The server commits when it reads the Sync, and its
// reply to that ends the exchange.
//
// Statements are handed to libpq in batches, each once the last has been written. libpq moves its
// whole output buffer after every partial write, so a long queue would take quadratic time.
#pragma once

#include <forkline/interop/detail/postgres/error.hpp>
#include <forkline/interop/detail/postgres/statement.hpp>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

namespace forkline::detail::postgres {

class exchange {
public:
  /// What to wait for before the next step. While there is more to write, input counts too: the
  /// server stops reading when nobody reads its replies.
  enum class wait_for : std::uint8_t { nothing, input, input_or_room };

  exchange(PGconn* connection, std::span<const postgres_statement> statements) noexcept
      : connection_(connection), statements_(statements) {}

  [[nodiscard]] wait_for start() {
    rows_.reserve(statements_.size());
    if (PQenterPipelineMode(connection_) != 1) note_loss();
    return advance();
  }

  [[nodiscard]] wait_for resume() {
    if (PQconsumeInput(connection_) != 1) note_loss();
    return advance();
  }

  /// Ends the exchange with `error`, unless it has ended. The connection is then of no more use.
  void break_off(postgres_error error) {
    if (!has_ended()) breakage_ = std::move(error);
  }

  /// Returns true once the Sync is queued. Until then, closing the connection prevents the commit.
  [[nodiscard]] bool may_commit() const noexcept { return has_queued_sync_; }
  /// Returns true if the connection is ready for another exchange.
  [[nodiscard]] bool is_clean() const noexcept { return is_answered_ && !breakage_; }
  [[nodiscard]] bool was_cancelled_by_server() const noexcept {
    constexpr std::string_view query_canceled = "57014";
    return sqlstate_of(report_.get()) == query_canceled;
  }

  /// Call this once, after the end.
  postgres_result<std::vector<postgres_rows>> take_result() {
    if (report_) {
      std::string message = PQresultErrorMessage(report_.get());
      std::optional<std::size_t> index;
      if (rows_.size() < statements_.size()) index = rows_.size();
      return postgres_error(
          is_answered_ ? postgres_errc::statement_failed : postgres_errc::connection_lost,
          std::move(message), std::move(report_), index);
    }
    if (!is_answered_) return *std::move(breakage_);
    return std::move(rows_);
  }

private:
  /// Enough to fill a write, and little enough for one time slice.
  static constexpr std::size_t batch_bytes = 64 * 1024;

  [[nodiscard]] bool has_ended() const noexcept { return is_answered_ || breakage_; }

  void note_loss() {
    break_off(postgres_error(postgres_errc::connection_lost, PQerrorMessage(connection_)));
  }

  wait_for advance() {
    if (!breakage_ && !has_queued_sync_ && flush()) queue_batch();
    const bool is_sent = !breakage_ && flush() && has_queued_sync_;
    // A write may read too. And what came before a loss may be the reply, or the reason.
    collect();
    if (has_ended()) return wait_for::nothing;
    return is_sent ? wait_for::input : wait_for::input_or_room;
  }

  /// Returns true if nothing is left in libpq's output buffer.
  bool flush() {
    const int left = PQflush(connection_);
    if (left < 0) note_loss();
    return left == 0;
  }

  void queue_batch() {
    // After an error, the server would skip the remaining statements.
    for (std::size_t bytes = 0; queued_ < statements_.size() && !report_;) {
      const postgres_statement& next = statements_[queued_];
      if (!next.send(connection_)) return note_loss();
      ++queued_;
      bytes += next.size_bytes();
      if (bytes >= batch_bytes) return;
    }
    has_queued_sync_ = true;
    if (PQpipelineSync(connection_) != 1) note_loss();
  }

  /// Takes the replies that have arrived. libpq gives a null after those of each statement.
  void collect() {
    while ((has_queued_sync_ || answered_ < queued_) && PQisBusy(connection_) == 0) {
      postgres_rows reply(PQgetResult(connection_));
      if (reply) {
        if (!accept(std::move(reply))) return;
      } else if (++answered_ > queued_ + 1) {  // One more follows the error of a commit.
        return note_loss();
      }
    }
  }

  /// Returns true if more replies may follow.
  bool accept(postgres_rows reply) {
    switch (PQresultStatus(reply.get())) {
      case PGRES_EMPTY_QUERY:
      case PGRES_COMMAND_OK:
      case PGRES_TUPLES_OK:
        rows_.push_back(std::move(reply));
        return true;
      case PGRES_PIPELINE_ABORTED:
        return true;
      case PGRES_PIPELINE_SYNC:
        if (PQexitPipelineMode(connection_) != 1) note_loss();
        is_answered_ = true;
        return false;
      case PGRES_COPY_IN:
      case PGRES_COPY_OUT:
      case PGRES_COPY_BOTH:
        break_off(postgres_error(std::make_error_code(std::errc::not_supported),
                                 "COPY to or from the client is not supported", nullptr,
                                 answered_));
        return false;
      default:
        if (sqlstate_of(reply.get()).empty()) {  // The error is libpq's own.
          note_loss();
          return false;
        }
        if (!report_) report_ = std::move(reply);
        return true;
    }
  }

  PGconn* connection_;
  std::span<const postgres_statement> statements_;
  std::size_t queued_ = 0;
  std::size_t answered_ = 0;
  bool has_queued_sync_ = false;
  bool is_answered_ = false;
  std::vector<postgres_rows> rows_;
  postgres_rows report_;  // The server's first error.
  std::optional<postgres_error> breakage_;
};

}  // namespace forkline::detail::postgres
