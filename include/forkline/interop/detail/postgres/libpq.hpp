// Includes libpq, and gives its objects owners.
#pragma once

#if !__has_include(<libpq-fe.h>)
#error \
    "forkline/interop/postgres.hpp needs libpq (Debian: libpq-dev): use `pkg-config --cflags libpq`"
#endif
#include <libpq-fe.h>
#ifndef LIBPQ_HAS_PIPELINING
#error "forkline/interop/postgres.hpp needs libpq 14 or newer"
#endif

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/errors.hpp>

#include <memory>

namespace forkline {
namespace detail::postgres {

struct deleter {
  void operator()(PGconn* connection) const noexcept { PQfinish(connection); }
  void operator()(PGresult* rows) const noexcept { PQclear(rows); }
  void operator()(PQconninfoOption* options) const noexcept { PQconninfoFree(options); }
};

using connection_ptr = std::unique_ptr<PGconn, deleter>;

inline void refuse_simulation() {
  if (in_simulation()) {
    throw_usage_error(
        "a postgres_connection cannot be used in a simulation, because libpq talks to a real "
        "server: put a fake in its place");
  }
}

}  // namespace detail::postgres

/// Owns libpq's result of one statement. Read it with PQntuples(), PQgetvalue() and the like. It
/// may outlive its connection.
using postgres_rows = std::unique_ptr<PGresult, detail::postgres::deleter>;

}  // namespace forkline
