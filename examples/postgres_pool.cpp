// A pool of PostgreSQL connections: queries from many tasks, a pipeline, an error and a timeout.
// It leaves the database as it found it.
//
// Usage: postgres_pool "host=localhost dbname=test"
#include <forkline/interop/postgres.hpp>
#include <forkline/runtime.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <chrono>
#include <iostream>
#include <string>
#include <utility>
#include <vector>

using namespace forkline;
using namespace std::chrono_literals;

namespace {

task<postgres_result<std::string>> square(postgres_pool& pool, int number) {
  const auto db = co_await propagate(pool.acquire());
  const postgres_rows rows = co_await propagate(db->query("SELECT $1::int * $1::int", number));
  co_return std::string(PQgetvalue(rows.get(), 0, 0));
}

task<postgres_result<>> tour(postgres_pool& pool) {
  // Eight tasks share the four connections.
  std::vector<task<postgres_result<std::string>>> requests;
  for (int number = 1; number <= 8; ++number) requests.push_back(square(pool, number));
  const std::vector<std::string> squares = co_await propagate(try_all(std::move(requests)));
  std::cout << "squares:";
  for (const std::string& each : squares) std::cout << ' ' << each;
  std::cout << '\n';

  // One round trip, and one transaction.
  const auto db = co_await propagate(pool.acquire());
  std::vector<postgres_statement> batch;
  batch.emplace_back("CREATE TEMPORARY TABLE guests (name text PRIMARY KEY, room int)");
  batch.emplace_back("INSERT INTO guests VALUES ($1, $2)", "O'Brien", 101);
  batch.emplace_back("INSERT INTO guests VALUES ($1, $2)", "Lovelace", std::nullopt);
  batch.emplace_back("SELECT name FROM guests WHERE room IS NULL");
  const auto replies = co_await propagate(db->pipeline(std::move(batch)));
  std::cout << "without a room: " << PQgetvalue(replies.back().get(), 0, 0) << '\n';

  const auto twice = co_await db->query("INSERT INTO guests VALUES ($1)", "Lovelace");
  if (!twice) std::cout << "the same name again: SQLSTATE " << twice.error().sqlstate() << '\n';

  // The server stops the statement, and the connection can go back to the pool.
  const auto slow = co_await timeout(50ms, db->query("SELECT pg_sleep(3600)"));
  if (!slow) std::cout << "a slow query: " << slow.error().message() << '\n';
  co_return {};
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: postgres_pool CONNECTION_STRING\n";
    return 2;
  }
  runtime workers;
  postgres_pool pool = make_postgres_pool({.max_size = 4}, argv[1], {.cancel_timeout = 1min});
  const postgres_result<> done = workers.block_on(tour(pool));
  if (!done) std::cerr << done.error().message() << '\n';
  return done ? 0 : 1;
}
