// The bridge to PostgreSQL. Nothing here reaches a server.
#include <forkline/interop/postgres.hpp>

#include "api.hpp"

static_assert(handles<fl::postgres_connection, fl::postgres_rows>);
static_assert(std::same_as<fl::postgres_result<int>, fl::result<int, fl::postgres_error>>);

TEST_CASE("postgres_connection") {
  const fl::postgres_result<fl::postgres_connection> made =
      fl::run(fl::postgres_connection::connect("no_such_option=1", {.cancel_timeout = 1s}));
  const fl::postgres_error& error = made.error();
  CHECK(error.code() == fl::postgres_errc::connect_failed);
  CHECK((error == fl::postgres_errc::connect_failed && error != std::errc::timed_out));
  CHECK(error.code() != fl::postgres_errc::statement_failed);
  CHECK(error.code() != fl::postgres_errc::connection_lost);
  CHECK(error.code() != fl::postgres_errc::cancel_unanswered);
  CHECK((!error.message().empty() && error.sqlstate().empty() && !error.statement()));
  CHECK(error.native_handle() == nullptr);

  fl::postgres_connection db;
  db.close();
  CHECK((!db.is_open() && !db.is_reusable() && db.native_handle() == nullptr));
  CHECK(!fl::run(db.check()));
  const fl::postgres_result<fl::postgres_rows> rows =
      fl::run(db.query("SELECT $1, $2, $3, $4", 1, "text", true, std::nullopt));
  CHECK(rows.error().code() == fl::errc::closed);
  const fl::postgres_statement statement("SELECT $1", std::vector<fl::postgres_parameter>{2.5});
  CHECK(fl::run(db.query(statement)).transform_error(&fl::postgres_error::code).error() ==
        fl::errc::closed);
  const fl::postgres_result<std::vector<fl::postgres_rows>> all = fl::run(db.pipeline({statement}));
  CHECK(!all);
}

TEST_CASE("postgres_pool") {
  fl::run([]() -> fl::task<> {
    fl::postgres_pool pool =
        fl::make_postgres_pool({.max_size = 1}, "no_such_option=1", fl::postgres_options());
    const auto lease = co_await pool.acquire();
    CHECK(lease.error().code() == fl::postgres_errc::connect_failed);
  });
}
