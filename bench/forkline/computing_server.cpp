// A server whose requests compute. bench/bare/computing_client.cpp describes the protocol.
#include <forkline/event.hpp>
#include <forkline/io/serve.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/parallel.hpp>

#include <functional>
#include <span>

#include "bench/common/slice.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;
using forkline::tcp_stream;

task<> answer_requests(tcp_stream peer, slice leaf) {
  const auto run_leaf = [&leaf](std::size_t) {
    leaf.run();
    return leaf_us;
  };
  number message = 0;
  const std::span bytes(reinterpret_cast<char*>(&message), sizeof message);
  while (true) {
    for (std::size_t filled = 0; filled < bytes.size();) {
      const auto size = co_await peer.read(bytes.subspan(filled));
      if (!size || *size == 0) co_return;
      filled += *size;
    }
    message = co_await forkline::parallel_reduce(0, message / leaf_us, 0, run_leaf, std::plus<>());
    const auto sent = co_await peer.write_all(bytes);
    if (!sent) co_return;
  }
}

}  // namespace

void run_serve_computing(const arguments& given) {
  const slice leaf(leaf_us);
  const auto handler = [leaf](tcp_stream peer) { return answer_requests(std::move(peer), leaf); };
  forkline::event never;
  forkline::runtime runtime = new_runtime(given);
  auto listener = forkline::tcp_listener::bind("127.0.0.1:0").value();
  const number port = listener.local_address().port();
  runtime.spawn(forkline::serve(std::move(listener), handler, never.wait()));
  serve_until_input_ends(port);
}

}  // namespace bench
