// The echo servers over TLS. bench/driver/inputs.py writes their certificate.
#include <forkline/io/tls_stream.hpp>

#include "bench/forkline/echo.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;
using forkline::tcp_stream;
using forkline::tls_server_context;
using forkline::tls_stream;

using tls_handler = task<> (*)(tls_stream);

task<> echo_and_close(tls_stream peer) {
  const bool is_open = co_await echo_once(peer);
  if (is_open) static_cast<void>(co_await peer.shutdown_write());
}

task<> shake_hands(tcp_stream peer, const tls_server_context& context, tls_handler handle) {
  auto secure = co_await tls_stream::accept(std::move(peer), context);
  if (secure) co_await handle(std::move(*secure));
}

void serve_tls(const arguments& given, tls_handler handle) {
  forkline::tls_server_options options;
  options.identity = {forkline::pem::file("certificate.pem"), forkline::pem::file("key.pem")};
  const tls_server_context context = tls_server_context::create(options).value();
  forkline::runtime runtime = new_runtime(given);
  serve_with(runtime, [&context, handle](tcp_stream peer) {
    return shake_hands(std::move(peer), context, handle);
  });
}

}  // namespace

void run_serve_tls_bulk(const arguments& given) { serve_tls(given, echo<tls_stream, bulk_bytes>); }
void run_serve_tls_once(const arguments& given) { serve_tls(given, echo_and_close); }

}  // namespace bench
