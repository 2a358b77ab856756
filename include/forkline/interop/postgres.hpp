// PostgreSQL, through libpq's non-blocking API. A program that includes this links libpq.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/interop/detail/postgres/connect.hpp>
#include <forkline/interop/detail/postgres/error.hpp>
#include <forkline/interop/detail/postgres/session.hpp>
#include <forkline/interop/detail/postgres/statement.hpp>
#include <forkline/resource_pool.hpp>
#include <forkline/task.hpp>

#include <chrono>
#include <concepts>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace forkline {

struct postgres_options {
  /// How long a cancelled query waits for the server to stop it. Then the connection is closed.
  duration cancel_timeout = std::chrono::seconds(2);
};

/// A connection to a server. It runs one query or pipeline at a time, and a second is a
/// `usage_error`. As any I/O object does, it belongs to the runtime that first awaits it.
class postgres_connection {
public:
  /// Makes a closed object, which can be assigned to later.
  postgres_connection() = default;
  postgres_connection(postgres_connection&&) noexcept = default;
  postgres_connection& operator=(postgres_connection&&) noexcept = default;

  /// `conninfo` is a connection string or URI of libpq's. Cancellation ends the call at once. In a
  /// simulation, it is a `usage_error`.
  static task<postgres_result<postgres_connection>> connect(std::string conninfo,
                                                            postgres_options options = {}) {
    auto opened = co_await propagate(detail::postgres::connect(std::move(conninfo)));
    async_fd socket = co_await propagate(async_fd::borrow(PQsocket(opened.get())));
    postgres_connection made;
    made.session_ = std::make_shared<detail::postgres::session>(
        std::move(opened), std::move(socket), options.cancel_timeout);
    co_return std::move(made);
  }

  /// Runs one statement. The arguments are copied, and nothing is borrowed.
  ///
  /// Cancellation asks the server to stop, and waits up to `cancel_timeout` for its reply. The call
  /// ends as cancelled only if the statement was stopped. If it finished all the same, the call
  /// yields its rows or its error, and without a reply, `postgres_errc::cancel_unanswered`. The
  /// connection is then ready for the next query, or closed.
  task<postgres_result<postgres_rows>> query(postgres_statement statement) {
    return run_one(session_, std::move(statement));
  }

  template <class... P>
    requires std::constructible_from<postgres_statement, std::string, P...>
  task<postgres_result<postgres_rows>> query(std::string sql, P&&... parameters) {
    return query(postgres_statement(std::move(sql), std::forward<P>(parameters)...));
  }

  /// Sends all the statements without waiting for their replies, and yields the rows of each, or
  /// the first error. They are one transaction, unless they hold a BEGIN or a COMMIT or run inside
  /// one. Cancellation is as for query().
  task<postgres_result<std::vector<postgres_rows>>> pipeline(
      std::vector<postgres_statement> statements) {
    return run_all(session_, std::move(statements));
  }

  /// The health check of a pool: yields whether the connection is reusable and its server is there.
  /// It makes a round trip only after a second of rest, or if the server has sent something.
  task<bool> check() {
    if (!is_reusable()) co_return false;
    if (session_->is_surely_alive()) co_return true;
    const postgres_result<postgres_rows> reply = co_await or_end(query(""));
    co_return reply.has_value();
  }

  /// Returns true if it is open, in no transaction, and has no query that is running or has yet to
  /// be awaited. A `resource_pool` destroys a connection that comes back in any other state.
  [[nodiscard]] bool is_reusable() const noexcept {
    return session_.use_count() == 1 && session_->is_idle();
  }

  /// Closes the connection, as the destructor does, and so rolls back an open transaction. A query
  /// that has been called already runs to its end first. Later ones fail with `errc::closed`.
  void close() noexcept { session_.reset(); }

  /// Do not call this or native_handle() while a query runs, because that may close the connection.
  [[nodiscard]] bool is_open() const noexcept { return native_handle() != nullptr; }
  /// Returns libpq's connection, or null once it is closed. Use it for calls that do no I/O.
  [[nodiscard]] PGconn* native_handle() const noexcept {
    return session_ ? session_->native_handle() : nullptr;
  }

private:
  using session_ptr = std::shared_ptr<detail::postgres::session>;

  // A local lets go of the session as the query ends. A parameter would last as long as the task.

  static task<postgres_result<postgres_rows>> run_one(session_ptr shared,
                                                      postgres_statement statement) {
    const session_ptr session = std::move(shared);
    if (!session) co_return make_error_code(errc::closed);
    std::vector<postgres_rows> all = co_await propagate(session->run(std::span(&statement, 1)));
    co_return std::move(all.at(0));
  }

  static task<postgres_result<std::vector<postgres_rows>>> run_all(
      session_ptr shared, std::vector<postgres_statement> statements) {
    const session_ptr session = std::move(shared);
    if (!session) co_return make_error_code(errc::closed);
    co_return co_await or_end(session->run(statements));
  }

  session_ptr session_;  // Shared with the query that is running.
};

template <>
inline constexpr bool detail::knows_if_reusable<postgres_connection> = true;

using postgres_pool = resource_pool<postgres_connection, postgres_error>;

/// Returns a pool that connects with `conninfo`, and calls check() before it leases a connection
/// again.
[[nodiscard]] inline postgres_pool make_postgres_pool(resource_pool_options pool_options,
                                                      std::string conninfo,
                                                      postgres_options options = {}) {
  return {std::move(pool_options),
          [conninfo = std::move(conninfo), options] {
            return postgres_connection::connect(conninfo, options);
          },
          [](postgres_connection& idle) { return idle.check(); }};
}

}  // namespace forkline
