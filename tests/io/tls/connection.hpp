// Two TLS streams joined by wires, driven from a test's own thread.
#pragma once

#include <doctest/doctest.h>

#include <forkline/io/tls_stream.hpp>
#include <forkline/runtime.hpp>

#include "tests/io/tls/certificates.hpp"
#include "tests/io/tls/wire.hpp"
#include "tests/support/runtime.hpp"

#include <string>
#include <utility>

namespace forkline::testing {

inline runtime& pool() {
  static runtime shared({.workers = 2});
  return shared;
}

/// Runs one call to its end, or waits for one that was spawned.
template <class Work>
auto now(Work&& work) {
  return pool().block_on(std::forward<Work>(work));
}

struct connection {
  wire to_server;
  wire to_client;
  result<tls_stream> client = errc::empty;
  result<tls_stream> server = errc::empty;

  explicit connection(const tls_client_options& client_options = trusting_client(),
                      const tls_server_options& server_options = local_server(),
                      const std::string& host = "localhost")
      : connection(tls_client_context::create(client_options).value(),
                   tls_server_context::create(server_options).value(), host) {}

  connection(const tls_client_context& client_context, const tls_server_context& server_context,
             const std::string& host = "localhost") {
    auto accepting =
        pool().spawn(tls_stream::accept(wire_end(to_server, to_client), server_context));
    client = now(tls_stream::connect(wire_end(to_client, to_server), client_context, host));
    server = now(accepting);
  }
};

/// What one read gives, or its error in angle brackets.
inline task<std::string> read_text(tls_stream& stream) {
  std::string text(100, ' ');
  const result<std::size_t> count = co_await stream.read(text);
  co_return count ? text.substr(0, *count)
                  : std::string("<").append(count.error().message()).append(">");
}

}  // namespace forkline::testing
