// A query with one parameter to a local server, through postgres_connection and PQexecParams().
#include <forkline/interop/postgres.hpp>

#include <memory>
#include <string>
#include <vector>

#include "bench/bridges/clients.hpp"
#include "tests/interop/postgres/server.hpp"

using namespace bench;

namespace {

constexpr const char* statement = "SELECT $1::int8";

forkline::testing::postgres_server server_for(const arguments& given) {
  return forkline::testing::postgres_server({"max_connections=" + std::to_string(given[0] + 10)});
}

bool holds(const PGresult* rows, const std::string& value) {
  return PQntuples(rows) == 1 && PQgetvalue(rows, 0, 0) == value;
}

void run_tasks(const arguments& given) {
  const auto server = server_for(given);
  forkline::runtime workers({.workers = given.threads});
  std::vector<forkline::postgres_connection> connections(given[0]);
  for (auto& each : connections) {
    each = workers.block_on(forkline::postgres_connection::connect(server.conninfo())).value();
  }
  measure_tasks(workers, given, [&](number index, number requests) -> forkline::task<number> {
    number right = 0;
    for (number each = 0; each < requests; ++each) {
      const std::string value = std::to_string(each);
      const auto rows = co_await connections[index].query(statement, value);
      right += holds(rows.value().get(), value) ? 1 : 0;
    }
    co_return right;
  });
}

void run_threads(const arguments& given) {
  const auto server = server_for(given);
  std::vector<std::shared_ptr<PGconn>> connections(given[0]);
  for (auto& each : connections) each.reset(PQconnectdb(server.conninfo().c_str()), PQfinish);
  measure_threads(given, [&](number index, number requests) {
    number right = 0;
    for (number each = 0; each < requests; ++each) {
      const std::string value = std::to_string(each);
      const char* const text = value.c_str();
      PGresult* const rows =
          PQexecParams(connections[index].get(), statement, 1, nullptr, &text, nullptr, nullptr, 0);
      right += holds(rows, value) ? 1 : 0;
      PQclear(rows);
    }
    return right;
  });
}

void run_version(const arguments&) {
  report("version",
         std::to_string(PQlibVersion() / 10'000) + "." + std::to_string(PQlibVersion() % 10'000));
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {{"version", run_version}, {"tasks", run_tasks}, {"threads", run_threads}});
}
