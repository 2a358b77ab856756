// Names, and racing their addresses. A stand-in answers every lookup, so none leaves the process.
#include <forkline/io/resolve.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <dlfcn.h>
#include <netdb.h>
#include <sys/resource.h>
#include <unistd.h>

#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

std::atomic<int> lookups = 0;
std::atomic<bool> is_hanging = false;
std::atomic<bool> may_answer = false;

int numeric_answer(const char* host, addrinfo** found) {
  static const auto next =
      reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"));
  // With no socket type, the address comes once for each.
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICHOST;
  return next(host, nullptr, &hints, found);
}

}  // namespace

extern "C" int getaddrinfo(const char* host, const char* /*service*/, const addrinfo* /*hints*/,
                           addrinfo** found) {
  ++lookups;
  if (host == "down.test"sv) return EAI_AGAIN;
  if (host == "refused.test"sv) return EAI_FAIL;
  if (host == "short.test"sv) {
    errno = EMFILE;
    return EAI_SYSTEM;
  }
  // This is how glibc answers if it has had no descriptor with which to read its settings.
  if (host == "unread.test"sv) errno = EMFILE;
  if (host == "no-memory.test"sv) errno = ENOMEM;
  if (host == "slow.test"sv) {
    is_hanging = true;
    block_until([] { return may_answer.load(); });
    is_hanging = false;
  }
  if (host != "pair.test"sv) return EAI_NONAME;
  if (const int error = numeric_answer("127.0.0.2", found)) return error;
  addrinfo* last = *found;
  while (last->ai_next != nullptr) last = last->ai_next;
  return numeric_answer("127.0.0.1", &last->ai_next);
}

namespace {

/// The addresses, or the error's message.
task<std::string> answer_for(std::string host) {
  const auto found = co_await resolve(host, 80);
  if (!found) co_return found.error().message();
  std::string all;
  for (const address& each : *found) all += each.to_string() + " ";
  co_return all;
}

/// The address that won, or the error's message.
task<std::string> winner_of(std::vector<address> peers, duration delay) {
  const auto connected = co_await tcp_stream::connect(peers, delay);
  co_return connected ? connected->peer_address()->to_string() : connected.error().message();
}

}  // namespace

ONE_WORKER_CONTRACT_CASE("numeric and malformed hosts need no lookup") {
  lookups = 0;
  const strings hosts{"127.0.0.1", "::1", "[::1]", "", "pair.test\0.other"s};
  strings answers;
  for (const std::string& host : hosts) answers.push_back(co_await answer_for(host));
  CHECK(answers ==
        strings{"127.0.0.1:80 ", "[::1]:80 ", "[::1]:80 ", "no such host", "no such host"});
  CHECK(lookups == 0);
}

TEST_CASE("a lookup keeps the resolver's order, drops repeats and names its failure") {
  runtime pool({.workers = 2});
  CHECK(pool.block_on(answer_for("pair.test")) == "127.0.0.2:80 127.0.0.1:80 ");
  CHECK(pool.block_on(resolve("unknown.test", 80)).error() == resolve_errc::not_found);
  CHECK(pool.block_on(resolve("down.test", 80)).error() == resolve_errc::try_again);
  CHECK(pool.block_on(resolve("refused.test", 80)).error() == resolve_errc::failed);
  CHECK(pool.block_on(resolve("short.test", 80)).error() == std::errc::too_many_files_open);
  CHECK(pool.block_on(resolve("unread.test", 80)).error() == std::errc::too_many_files_open);
  CHECK(pool.block_on(resolve("no-memory.test", 80)).error() == std::errc::not_enough_memory);
  CHECK(pool.block_on(resolve("unknown.test", 80)).error() == resolve_errc::not_found);
}

TEST_CASE("a shortage of descriptors is not taken for a malformed address") {
  const char* const scoped = "[fe80::1%lo]:80";
  CHECK(address::parse(scoped).has_value());
  rlimit before{};
  REQUIRE(getrlimit(RLIMIT_NOFILE, &before) == 0);
  const rlimit none{.rlim_cur = 0, .rlim_max = before.rlim_max};
  REQUIRE(setrlimit(RLIMIT_NOFILE, &none) == 0);
  const result<address> parsed = address::parse(scoped);
  REQUIRE(setrlimit(RLIMIT_NOFILE, &before) == 0);
  CHECK(parsed.error() == std::errc::too_many_files_open);
}

TEST_CASE("a lookup that hangs holds up no worker, no cancellation and no shutdown") {
  {
    runtime pool({.workers = 1});
    auto waiting = pool.spawn(answer_for("slow.test"));
    block_until([] { return is_hanging.load(); });
    CHECK(pool.block_on(answer_for("unknown.test")) == "no such host");
  }
  CHECK(is_hanging);
  may_answer = true;
  block_until([] { return !is_hanging; });
}

TEST_CASE("connecting to a name passes over an address that refuses") {
  on_each_size([]() -> task<> {
    const tcp_listener listener = listen_on_loopback();
    const auto connected =
        co_await tcp_stream::connect("pair.test", listener.local_address().port());
    CHECK(connected.value().peer_address().value() == listener.local_address());
    const auto unknown = co_await tcp_stream::connect("unknown.test", 80);
    CHECK(unknown.error() == resolve_errc::not_found);
  });
}

CONTRACT_CASE("the next address is tried at once after a failure, and after the delay otherwise") {
  const silent_listener silent;
  const tcp_listener listener = listen_on_loopback();
  const refusing_port closed;
  const address quiet = silent.listener.local_address();
  const address good = listener.local_address();
  const address refusing = closed.local_address();
  const std::size_t before = open_descriptors();

  struct race {
    std::vector<address> peers;
    duration delay;
    std::string winner;
    duration least = {};
  };
  const std::vector<race> races{
      {{refusing, refusing, good}, forever, good.to_string()},
      {{quiet, quiet, good}, 0ms, good.to_string(), 20ms},  // Each delay is raised to 10 ms.
      {{good, good, good}, 0ms, good.to_string()},
      {{refusing, refusing}, forever, "Connection refused"},
      {{}, forever, "Destination address required"},
  };
  for (const race& each : races) {
    const time_point start = now();
    const std::string winner = co_await winner_of(each.peers, each.delay);
    CHECK(winner == each.winner);
    CHECK(now() - start >= each.least);
  }
  const std::vector<address> hopeless{quiet, refusing, quiet};
  const auto stopped = co_await timeout(5ms, winner_of(hopeless, 1ms));
  CHECK(stopped.error() == errc::timed_out);
  CHECK(open_descriptors() == before);
}

ONE_WORKER_CONTRACT_CASE("IPv4 and IPv6 attempts alternate" * doctest::skip(!machine_has_ipv6())) {
  const tcp_listener v4 = listen_on_loopback();
  const tcp_listener v6 = tcp_listener::bind("[::1]:0").value();
  const refusing_port closed;
  const std::vector<address> peers{closed.local_address(), v4.local_address(), v6.local_address()};
  const std::string winner = co_await winner_of(peers, forever);
  CHECK(winner == peers[2].to_string());
}
