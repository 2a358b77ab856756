#include <forkline/interop/postgres.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/stop_token.hpp>

#include <cstdio>
#include <limits>

#include "tests/interop/postgres/fixture.hpp"
#include "tests/support/loopback_port.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;
using namespace std::string_literals;

namespace {

using statements = std::vector<postgres_statement>;
using pending_query = future<postgres_result<postgres_rows>>;

constexpr const char* endless = "SELECT pg_sleep(86400)";

/// More than a Unix socket holds by default.
std::string megabyte() { return std::string(std::size_t{1} << 20U, 'x'); }

task<std::string> outcome_of(pending_query& query) {
  try {
    co_return text_of(co_await query);
  } catch (const future_cancelled&) {
    co_return "cancelled";
  }
}

task<> start_endless(postgres_connection& db, pending_query& query) {
  const pid_t pid = pid_of(db);
  query = spawn(db.query(endless));
  co_await until_session(pid, "PgSleep");
}

/// Needs a single worker, on which a query that has begun has sent all that it can.
task<> send_and_cancel(postgres_connection& db, pending_query& query, std::string padding = "") {
  query = spawn(db.query("SELECT pg_sleep(86400), $1", std::move(padding)));
  while (PQtransactionStatus(db.native_handle()) == PQTRANS_IDLE) co_await yield();
  query.cancel();
}

}  // namespace

SERVER_CASE("a parameter arrives as it was given, or is refused, and the connection lives on") {
  postgres_connection db = co_await open_connection();
  const std::array<std::byte, 3> bytes{std::byte{1}, std::byte{0}, std::byte{255}};
  std::vector<std::pair<postgres_statement, std::string>> cases;
  const auto add = [&](const char* sql, postgres_parameter value, std::string expected) {
    cases.emplace_back(postgres_statement(sql, std::move(value)), std::move(expected));
  };
  add("SELECT $1", "'); DROP TABLE é; --\\", "'); DROP TABLE é; --\\");
  add("SELECT $1", std::string_view("abc", 2), "ab");
  add("SELECT $1", "", "");
  add("SELECT $1", megabyte(), megabyte());
  add("SELECT $1", std::nullopt, "NULL");
  add("SELECT $1", nullptr, "NULL");
  add("SELECT $1", std::optional<std::string>(), "NULL");
  add("SELECT $1 + 1", std::optional(41), "42");
  add("SELECT $1::int8", std::numeric_limits<std::int64_t>::min(), "-9223372036854775808");
  add("SELECT $1::float8", 0.1 + 0.2, "0.30000000000000004");
  add("SELECT NOT $1", true, "f");
  add("SELECT $1", std::span<const std::byte>(bytes), "\\x0100ff");
  add("SELECT $1", std::span<const std::byte>(), "\\x");
  add("SELECT $1", "a\0b"s, "parameter $1 holds a NUL byte, which text cannot: pass it as bytes");
  add("SELECT $1::int", "many", "22P02");
  add("SELECT $1, $2", 1, "08P01");
  cases.emplace_back(postgres_statement("SELECT 1\0 WHERE false"s), "the SQL holds a NUL byte");
  cases.emplace_back(postgres_statement("SELECT 1; SELECT 2"), "42601");
  cases.emplace_back(postgres_statement("VACUUM pg_am"), "");  // No transaction may surround it.
  cases.emplace_back(postgres_statement("", std::vector<postgres_parameter>(65536, std::nullopt)),
                     "a statement may have at most 65535 parameters");
  for (auto& [statement, expected] : cases) {
    const std::string found = co_await text_of(db.query(std::move(statement)));
    CHECK(found == expected);
    CHECK(db.is_reusable());
  }
}

SERVER_CASE("a pipeline is one transaction, and its error has the server's report") {
  postgres_connection db = co_await open_connection();
  co_await expect(db, "CREATE TEMP TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)");
  statements batch(3, postgres_statement("INSERT INTO t VALUES (1)"));
  const auto at_commit = co_await db.pipeline(batch);
  CHECK(at_commit.error().sqlstate() == "23505");
  CHECK(!at_commit.error().statement());
  CHECK(PQresultErrorField(at_commit.error().native_handle(), PG_DIAG_TABLE_NAME) == "t"s);

  batch[1] = postgres_statement("SELECT 1 / 0");
  batch[2] = postgres_statement("SELECT $1", megabyte());  // The error comes while this is sent.
  batch.emplace_back("SELECT 1");
  const auto midway = co_await db.pipeline(std::move(batch));
  CHECK(midway.error().code() == postgres_errc::statement_failed);
  CHECK(midway.error().message() == "ERROR:  division by zero");
  CHECK(midway.error().statement() == 1U);
  co_await expect(db, "SELECT count(*) FROM t", "0");
  const auto nothing = co_await db.pipeline(statements());
  CHECK(nothing.value().empty());
}

SERVER_CASE("a pipeline that fills the socket both ways yields every reply in order") {
  postgres_connection db = co_await open_connection();
  const std::string filler(8000, 'x');
  statements batch;
  for (int i = 0; i < 300; ++i) batch.emplace_back("SELECT $1, $2", i, filler);
  const auto replies = co_await db.pipeline(std::move(batch));
  REQUIRE(replies.value().size() == 300);
  int expected = 0;
  for (const auto& rows : *replies) CHECK(std::stoi(PQgetvalue(rows.get(), 0, 0)) == expected++);
}

SERVER_CASE("a session that ends while a pipeline is being sent fails it") {
  postgres_connection db = co_await open_connection();
  statements batch(3, postgres_statement("SELECT $1", megabyte()));
  batch[0] = postgres_statement("SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(86400)");
  const auto replies = co_await db.pipeline(std::move(batch));
  CHECK(replies.error().code() == postgres_errc::connection_lost);
  CHECK(!db.is_open());
}

ONE_WORKER_SERVER_CASE("COPY is refused, and closes the connection") {
  for (const char* sql : {"COPY t FROM STDIN", "COPY t TO STDOUT"}) {
    postgres_connection db = co_await open_connection();
    co_await expect(db, "CREATE TEMP TABLE t AS SELECT 1");
    co_await expect(db, sql, "COPY to or from the client is not supported");
    const auto next = co_await db.query("SELECT 1");
    CHECK(next.error().code() == errc::closed);
    CHECK(!db.is_open());
  }
}

ONE_WORKER_SERVER_CASE("a failure to connect names its cause") {
  const std::array<std::pair<std::string, const char*>, 5> cases{{
      {" dbname=missing", "database \"missing\" does not exist"},
      {" port=1", "No such file or directory"},
      {" colour=red", "invalid connection option \"colour\""},
      {" connect_timeout=1s", "connect_timeout must be"},
      {"\0 port=1"s, "NUL byte"},
  }};
  for (const auto& [suffix, cause] : cases) {
    const auto db = co_await postgres_connection::connect(server().conninfo() + suffix);
    CHECK_MESSAGE(mentions(db.error().message(), cause), db.error().message());
  }
}

ONE_WORKER_SERVER_CASE("connect_timeout gives up on a silent address, and tries the next") {
  loopback_port unreachable;
  unreachable.ignore_connections();
  const loopback_port mute;
  mute.listen(1);
  const std::string common = server().conninfo() + " connect_timeout=1 host=127.0.0.1";
  auto alone = spawn(postgres_connection::connect(common + " port=" + mute.number()));
  // The second address is the server's folder, where the port 1 has no socket.
  const std::string folder = server().conninfo().substr(5, server().conninfo().find(' ') - 5);
  const auto both = co_await postgres_connection::connect(common + "," + folder +
                                                          " port=" + unreachable.number() + ",1");
  CHECK_MESSAGE(mentions(both.error().message(), folder), both.error().message());
  const auto timed_out = co_await alone;
  CHECK(timed_out.error().code() == errc::timed_out);
}

SERVER_CASE("a second query at once is a usage_error, and cancelling the first keeps the session") {
  postgres_connection db = co_await open_connection();
  pending_query first;
  co_await start_endless(db, first);
  const std::string refusal = co_await thrown_by(db.query("SELECT 1"));
  CHECK(mentions(refusal, "one query at a time"));
  CHECK(!db.is_reusable());
  first.cancel();
  const std::string outcome = co_await outcome_of(first);
  CHECK(outcome == "cancelled");
  co_await expect(db, "SELECT 2", "2");
}

task<> query_when_cancelled(postgres_connection& db, std::stop_source& stop) {
  stop.request_stop();
  static_cast<void>(co_await db.query("CREATE TEMPORARY TABLE sent ()"));
}

SERVER_CASE("a task that is already cancelled sends nothing") {
  postgres_connection db = co_await open_connection();
  std::stop_source stop;
  const result<> ended = co_await until_stopped(stop.get_token(), query_when_cancelled(db, stop));
  CHECK(ended.error() == std::errc::operation_canceled);
  co_await expect(db, "SELECT to_regclass('sent')", "NULL");
}

SERVER_CASE("a connection is not reusable while a query has yet to be awaited") {
  postgres_connection db = co_await open_connection();
  auto later = db.query("SELECT 1");
  CHECK(!db.is_reusable());
  const std::string found = text_of(co_await later);
  CHECK(found == "1");
  CHECK(db.is_reusable());
}

SERVER_CASE("whenever the timeout comes, a statement has committed just if it yields rows") {
  postgres_connection observer = co_await open_connection();
  co_await expect(observer, "CREATE TABLE swept (n int)");
  int committed = 0;
  for (const std::string& padding : {""s, megabyte()}) {
    statements batch(2, postgres_statement("SELECT pg_sleep(0.001), length($1)", padding));
    batch.emplace_back("INSERT INTO swept VALUES (1)");
    postgres_connection db;
    for (duration limit = 0us;; limit = limit * 3 + 30us) {
      if (!db.is_open()) db = co_await open_connection();
      const auto replies = co_await timeout(limit, db.pipeline(batch));
      if (replies) ++committed;
      if (!replies) CHECK(replies.error().code() == errc::timed_out);
      co_await expect(observer, "SELECT count(*) FROM swept", std::to_string(committed));
      if (padding.empty() || db.is_open()) co_await expect(db, "SELECT pg_sleep(0.001)");
      if (replies && limit > 2ms) break;
    }
  }
  co_await expect(observer, "DROP TABLE swept");
}

TEST_CASE("whenever the timeout comes, connecting leaks no socket") {
  const std::string conninfo = server().conninfo();
  const std::size_t before = open_sockets();
  for (const std::size_t workers : worker_counts) {
    runtime pool({.workers = workers});
    for (duration limit = 0us;; limit = limit * 2 + 20us) {
      const auto db = pool.block_on(timeout(limit, postgres_connection::connect(conninfo)));
      if (db) break;
      CHECK(db.error().code() == errc::timed_out);
    }
  }
  block_until([&] { return open_sockets() == before; });  // A step may have been abandoned.
}

ONE_WORKER_SERVER_CASE("a cancel request that comes before its statement is repeated") {
  postgres_connection db = co_await open_connection();
  const paused session(pid_of(db));
  pending_query query;
  co_await send_and_cancel(db, query);
  while (!session.has_cancel_request()) co_await pause_briefly();
  session.resume();
  const std::string outcome = co_await outcome_of(query);
  CHECK(outcome == "cancelled");
  CHECK(db.is_reusable());
}

ONE_WORKER_SERVER_CASE("rows that come all the same arrive, and a late request hits nothing") {
  postgres_connection holder = co_await open_connection();
  postgres_connection db = co_await open_connection();
  const pid_t pid = pid_of(db);
  const std::string event = "SELECT wait_event FROM pg_stat_activity WHERE pid = $1";
  co_await expect(holder, "SELECT pg_advisory_lock(1)");
  pending_query query = spawn(db.query("SELECT 'done', pg_advisory_xact_lock(1)"));
  co_await until_session(pid, "advisory");
  const paused acceptor(server().pid());
  const std::size_t before = open_sockets();
  query.cancel();
  while (open_sockets() == before) co_await pause_briefly();  // The request has a socket.
  co_await expect(holder, "SELECT pg_advisory_unlock(1)", "t");
  for (std::string found; found != "ClientRead";) {
    found = co_await text_of(holder.query(event, pid));
  }
  co_await sleep_for(5ms);
  CHECK(!query.is_done());
  acceptor.resume();
  const std::string outcome = co_await outcome_of(query);
  CHECK(outcome == "done");
  co_await expect(db, "SELECT pg_sleep(0.02)");
}

ONE_WORKER_SERVER_CASE("a query that is cancelled half sent closes its connection") {
  postgres_connection db = co_await open_connection();
  const int small = 4096;  // Whatever the machine's default, the query must not fit.
  ::setsockopt(PQsocket(db.native_handle()), SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
  const paused session(pid_of(db));
  pending_query query;
  co_await send_and_cancel(db, query, megabyte());
  const std::string outcome = co_await outcome_of(query);
  CHECK(outcome == "cancelled");
  CHECK(!db.is_open());
}

ONE_WORKER_SERVER_CASE("a server that does not answer a cancellation loses the connection") {
  for (const bool is_acceptor_paused : {false, true}) {
    postgres_connection db = co_await open_connection(30ms);
    const paused session(pid_of(db));
    const paused other(is_acceptor_paused ? server().pid() : pid_of(db));
    pending_query query;
    co_await send_and_cancel(db, query);
    const auto reply = co_await query;
    CHECK(reply.error().code() == postgres_errc::cancel_unanswered);
    CHECK(!db.is_open());
  }
}

SERVER_CASE("a pool keeps a connection that is clean, and closes one in a transaction at once") {
  postgres_pool pool =
      make_postgres_pool({.max_size = 1}, server().conninfo(), {.cancel_timeout = forever});
  pid_t last = 0;
  for (const std::string_view step : {"cancel", "begin", "begin and cancel"}) {
    auto db = (co_await pool.acquire()).value();
    const pid_t pid = pid_of(*db);
    CHECK((pid == last) == (step == "begin"));
    last = pid;
    if (step != "cancel") co_await expect(*db, "BEGIN");
    if (step != "begin") {
      pending_query query;
      co_await start_endless(*db, query);
      query.cancel();
      co_await outcome_of(query);
    }
    // A statement that followed must not commit on its own.
    if (step == "begin and cancel") co_await expect(*db, "SELECT 1", "25P02");
    db = {};
    if (step != "cancel") co_await until_session(pid, "");
  }
}

ONE_WORKER_SERVER_CASE(
    "a server that goes in mid-query fails it, and a pool outlasts the restart") {
  postgres_pool pool = make_postgres_pool({.max_size = 2}, server().conninfo());
  for (const bool is_killed : {true, false}) {
    auto idle = (co_await pool.acquire()).value();
    auto busy = (co_await pool.acquire()).value();
    idle.release();
    pending_query query;
    co_await start_endless(*busy, query);
    is_killed ? server().kill() : server().stop();
    const auto reply = co_await query;
    CHECK(reply.error().code() == postgres_errc::connection_lost);
    CHECK(reply.error().sqlstate() == (is_killed ? "" : "57P01"));
    CHECK(mentions(reply.error().message(), is_killed ? "server closed" : "terminating"));
    CHECK(!busy->is_open());
    busy.release();
    server().start();
    const auto fresh = (co_await pool.acquire()).value();
    co_await expect(*fresh, "SELECT 1", "1");
  }
}

TEST_CASE("shutdown lets a query finish, and the other ways to end stop it on the server") {
  server();
  for (const std::size_t workers : worker_counts) {
    for (const std::string_view how : {"shutdown", "shutdown_now", "destructor"}) {
      CAPTURE(how);
      runtime outside({.workers = 1});
      postgres_connection holder = outside.block_on(open_connection());
      outside.block_on(expect(holder, "SELECT pg_advisory_lock(2)"));
      std::optional<runtime> ending(std::in_place, runtime_options{.workers = workers});
      postgres_connection db = ending->block_on(open_connection());
      const pid_t pid = pid_of(db);
      pending_query query = ending->spawn(db.query("SELECT 'done', pg_advisory_xact_lock(2)"));
      outside.block_on(until_session(pid, "advisory"));
      if (how == "shutdown") {
        ending->shutdown();
        holder.close();
      }
      if (how == "shutdown_now") ending->shutdown_now();
      if (how != "destructor") CHECK(ending->await_termination(forever));
      ending.reset();
      CHECK(outside.block_on(outcome_of(query)) == (how == "shutdown" ? "done" : "cancelled"));
      CHECK(db.is_reusable());
    }
  }
}

TEST_CASE("a simulation refuses to connect, and to use a connection") {
  server();
  runtime real({.workers = 1});
  postgres_connection db = real.block_on(open_connection());
  CHECK(mentions(simulate(1, thrown_by(open_connection())), "cannot be used in a simulation"));
  CHECK(mentions(simulate(1, thrown_by(db.query("SELECT 1"))), "cannot be used in a simulation"));
  CHECK(db.is_reusable());
}

TEST_CASE("the example runs" * doctest::skip(std::getenv("POSTGRES_EXAMPLE") == nullptr)) {
  const std::string command = "\"$POSTGRES_EXAMPLE\" '" + server().conninfo() + "'";
  std::FILE* const example = ::popen(command.c_str(), "r");
  REQUIRE(example != nullptr);
  std::string output(1000, '\0');
  output.resize(std::fread(output.data(), 1, output.size(), example));
  CHECK(::pclose(example) == 0);
  CHECK(output ==
        "squares: 1 4 9 16 25 36 49 64\n"
        "without a room: Lovelace\n"
        "the same name again: SQLSTATE 23505\n"
        "a slow query: " +
            make_error_code(errc::timed_out).message() + "\n");
}
