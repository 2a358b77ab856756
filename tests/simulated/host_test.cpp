#include <forkline/explore.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/signal_set.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/random_source.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <fcntl.h>

#include <chrono>
#include <csignal>
#include <filesystem>
#include <functional>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

#define SIMULATED_CASE(name) COROUTINE_CASE(name, with_many_seeds, DOCTEST_ANONYMOUS(task_case_))

namespace {

void with_many_seeds(task<> (*body)()) {
  for (std::uint64_t seed = 0; seed < scaled(200); ++seed) {
    CAPTURE(seed);
    simulate(seed, body);
  }
}

std::string host_name() { return simulated::this_host().name(); }

/// Has a task of each kind that a crash must reach, and counts them in `live`.
task<> busy_server(counter& live, int& starts) {
  ++starts;
  static_cast<void>(spawn(hang(live)));
  const auto clean_up = [&] { return hang(live); };
  co_await when_all(shield(hang(live)), finally(hang(live), clean_up));
}

task<> answer_once(strings& log) {
  signal_set signals{SIGTERM};
  tcp_listener listener = tcp_listener::bind("0.0.0.0:80").value();
  auto accepted = co_await listener.accept();
  const int number = co_await signals.next();
  log.push_back("signal " + std::to_string(number));
  co_await send_text(accepted.value(), "bye");
}

/// A server that keeps a count on its disk. Every kind of fault can reach it.
task<> count_visits() {
  tcp_listener listener = tcp_listener::bind("0.0.0.0:80").value();
  while (true) {
    auto client = co_await listener.accept();
    auto log = co_await file::open("/tmp/visits", file_mode::append);
    if (!client || !log) continue;
    static_cast<void>(co_await log->write_all("one more"));
    static_cast<void>(co_await log->sync());
    static_cast<void>(co_await client->write_all("welcome"));
  }
}

task<result<std::string>> visit() {
  tcp_stream server = co_await propagate(tcp_stream::connect("server:80"));
  co_return co_await read_all(server, 100);
}

task<> visit_often() {
  for (int time = 0; time < 20; ++time) {
    co_await sleep_for(random_source().between(1ms, 20ms));
    const auto reply = co_await timeout(50ms, visit());
    simulated::note(reply ? *reply : "no reply");
  }
}

task<> visits_in_chaos(simulated::chaos_options options) {
  const simulated::host server({.name = "server"}, count_visits);
  options.length = 400ms;
  options.longest_outage = 80ms;
  co_await when_all(visit_often(), simulated::chaos(options));
  CHECK(server.is_up());
  co_await sleep_for(1min);
  const auto reply = co_await visit();
  CHECK(reply.value_or("") == "welcome");
  throw std::runtime_error("this test wants the story");
}

std::string story_of(std::uint64_t seed, const simulated::chaos_options& options = {}) {
  const explore_options once{.seeds = {seed, 1}, .shrink_runs = 0, .prints = false};
  return explore(once, [&] { return visits_in_chaos(options); }).value().full_story;
}

std::string refusal_of(const std::function<void()>& misuse) {
  try {
    misuse();
  } catch (const usage_error& error) {
    return error.what();
  }
  return "nothing was thrown";
}

SIMULATED_CASE("a task, and all that it starts, belongs to the host on which it was spawned") {
  const simulated::host far({.name = "far", .address = "192.0.2.7"});
  const simulated::host near({.name = "near"});
  CHECK(far.address(80).to_string() == "192.0.2.7:80");
  CHECK(near.address(80).to_string() == "10.0.0.2:80");
  CHECK(simulated::this_host().address(1).to_string() == "10.0.0.1:1");
  const auto names = []() -> task<std::string> {
    const auto [spawned, blocking] = co_await when_all(spawn(host_name), run_blocking(host_name));
    co_return spawned + ' ' + blocking;
  };
  const auto [first, second, own] = co_await when_all(far.spawn(names), near.spawn(names), names());
  CHECK(first + ", " + second + ", " + own == "far far, near near, test test");
}

SIMULATED_CASE("a host's clock has its offset, and its timers keep to that clock") {
  const simulated::host ahead({.name = "ahead", .clock_offset = 1h});
  const simulated::host behind({.name = "behind", .clock_offset = -24h});
  const time_point start = now();
  const auto wake_in = [](duration span) -> task<time_point> {
    co_await sleep_until(now() + span);
    const auto limit = co_await timeout(1s, run_blocking(now));
    co_return limit.value();
  };
  const auto [late, early] = co_await when_all(ahead.spawn(wake_in, 2s), behind.spawn(wake_in, 5s));
  CHECK(late == start + 1h + 2s);
  CHECK(early == start - 24h + 5s);
  CHECK(now() == start + 5s);
}

SIMULATED_CASE("a crash or a destructor has unwound all of a host's tasks when it returns") {
  counter live = 0;
  int starts = 0;
  {
    const simulated::host server({.name = "server"}, busy_server, std::ref(live), std::ref(starts));
    co_await sleep_for(1s);
    CHECK(live == 3);
    server.crash();
    CHECK(live == 0);
    CHECK_FALSE(server.is_up());
    const std::string refused = co_await thrown_by(server.spawn(hang(live)));
    CHECK(mentions(refused, "cancelled"));

    server.restart();
    co_await sleep_for(1s);
    server.restart();
    CHECK(live == 0);
    co_await sleep_for(1s);
    CHECK(live == 3);
    server.restart();
    co_await yield();  // The destructor may find it anywhere in its start.
  }
  CHECK(live == 0);
  CHECK(starts >= 3);
  const simulated::host again({.name = "server"});
}

SIMULATED_CASE("a host's task that owns work of another host has unwound when the host is gone") {
  counter live = 0;
  const simulated::host worker({.name = "worker"});
  {
    const auto delegate = [&]() -> task<> {
      const tracked held(live);
      co_await worker.spawn(hang(live));
    };
    const simulated::host boss({.name = "boss"}, delegate);
    co_await sleep_for(1s);
    CHECK(live == 2);
  }
  CHECK(live == 0);
}

SIMULATED_CASE("a host has stopped only once the tasks that its main task leaves have ended") {
  counter live = 0;
  const auto linger = [&]() -> task<> {
    const tracked held(live);
    co_await sleep_for(3s);
    static_cast<void>(spawn(hang(live)));
  };
  const auto main = [&]() -> task<> {
    static_cast<void>(spawn(shield(linger())));
    co_await sleep_for(1s);
  };
  const time_point start = now();
  const simulated::host server({.name = "server"}, main);
  co_await server.stopped();
  CHECK(live == 0);
  CHECK(now() - start == 3s);
}

SIMULATED_CASE("each start of a host has new copies of its arguments, and other random numbers") {
  std::set<std::uint64_t> numbers;
  const auto main = [&numbers](std::string text) {
    CHECK(std::exchange(text, "changed") == "fresh");
    numbers.insert(random_source()());
    simulated::this_host().crash();
    CHECK_FALSE(tcp_listener::bind("0.0.0.0:80"));
    throw std::runtime_error("nobody hears a host that has crashed");
  };
  const simulated::host server({.name = "server"}, main, std::string("fresh"));
  co_await server.stopped();
  server.restart();
  co_await server.stopped();
  CHECK(numbers.size() == 2);
}

SIMULATED_CASE("a signal reaches a signal_set, and otherwise kills the process but not the host") {
  strings log;
  const simulated::host server({.name = "server"}, answer_once, std::ref(log));
  for (const int number : {SIGTERM, SIGINT}) {
    auto client = co_await tcp_stream::connect(server.address(80));
    co_await sleep_for(1s);
    server.send_signal(SIGWINCH);
    server.send_signal(number);
    co_await server.stopped();
    log.push_back(co_await read_to_end(client.value()));
    const auto refused = co_await tcp_stream::connect(server.address(80));
    CHECK(refused.error() == std::errc::connection_refused);
    server.restart();
  }
  CHECK(log == strings{"signal 15", "bye", ""});
}

}  // namespace

TEST_CASE("a host's main task fails the simulation with its exception or its failed result") {
  const auto with_main = [](auto main) -> task<> {
    const simulated::host server({.name = "server"}, main);
    co_await sleep_for(forever);
  };
  CHECK_THROWS_WITH(simulate(1, with_main([] { return failure("its own"); })), "its own");
  CHECK_THROWS_AS(simulate(1, with_main([] { return read_file("/missing"); })), std::system_error);
}

#if defined(__OPTIMIZE__)  // It takes half a million exceptions.
TEST_CASE("a task that ignores a crash fails the simulation, and does not hang it") {
  const auto stubborn = []() -> task<> {
    while (true) co_await thrown_by(sleep_for(1s));
  };
  const auto test = [&]() -> task<> {
    const simulated::host server({.name = "server"}, stubborn);
    co_await sleep_for(1ms);
  };
  CHECK_THROWS_WITH(simulate(1, test), doctest::Contains("goes on after its host has stopped"));
}
#endif

TEST_CASE("a simulation opens no real descriptor, and its own are closed when it ends") {
  const auto open_descriptors = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = open_descriptors();
  tcp_listener kept = simulate(1, [&]() -> task<tcp_listener> {
    const signal_set signals{SIGTERM};
    const auto opened = co_await file::open("/tmp/file", file_mode::overwrite);
    tcp_listener listener = listen_on_loopback();
    CHECK(opened.has_value());
    CHECK(open_descriptors() == before);
    CHECK(::fcntl(listener.native_handle(), F_GETFD) == -1);
    co_return listener;
  });
  CHECK_FALSE(kept.is_open());
  CHECK(run(kept.accept()).error() == errc::closed);
}

TEST_CASE("chaos injects each kind of fault that is on and no other, and repairs what it broke") {
  using kind = bool simulated::chaos_options::*;
  const std::vector<std::pair<kind, strings>> kinds{
      {&simulated::chaos_options::crashes, {"FAULT: crashes", "unsynced"}},
      {&simulated::chaos_options::partitions, {"cannot reach or hear", "cannot hear"}},
      {&simulated::chaos_options::network_faults, {"FAULT"}},
      {&simulated::chaos_options::lookup_failures, {"FAULT"}},
      {&simulated::chaos_options::disk_faults, {"FAULT: its disk is full"}},
  };
  simulated::chaos_options calm;
  for (const auto& [member, signs] : kinds) calm.*member = false;
  CHECK_FALSE(mentions(story_of(1, calm), "FAULT"));
  for (const auto& [member, signs] : kinds) {
    simulated::chaos_options options = calm;
    options.*member = true;
    strings missing = signs;
    for (std::uint64_t seed = 0; seed < 200 && !missing.empty(); ++seed) {
      const std::string story = story_of(seed, options);
      std::erase_if(missing, [&](const std::string& sign) { return mentions(story, sign); });
      CHECK((options.crashes || !mentions(story, "crashes")));
    }
    CHECK_MESSAGE(missing.empty(), signs.front());
  }
}

TEST_CASE("a seed gives the same faults and the same story every time, and in every build") {
  std::uint32_t digest = 0;
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    const auto differing = find_nondeterminism(seed, [] { return visits_in_chaos({}); });
    CHECK_MESSAGE(!differing, differing.value_or(divergence()).message());
    std::istringstream words(story_of(seed));
    for (std::string word; words >> word;) {
      if (mentions(word, ".cpp:")) continue;
      for (const char letter : word) digest = (digest * 31) + static_cast<unsigned char>(letter);
    }
  }
  // It changes only if the draws, the awaits or the words of the story change.
  CHECK(digest == 1469669616);
}

TEST_CASE("misuse of a simulated host is a usage_error that names the cause") {
  const auto adding = [](simulated::host_options options) {
    return refusal_of([&] { const simulated::host added(options); });
  };
  CHECK(mentions(adding({.name = "a"}), "only in a simulation"));
  simulated::note("this does nothing here");
  const simulated::host_ref outlived = simulate(1, [&] {
    simulated::host first({.name = "a", .address = "10.1.1.1"}, [] { return sleep_for(forever); });
    CHECK(mentions(adding({.name = "A"}), "is taken"));
    CHECK(mentions(adding({.name = "b\n"}), "letters, digits"));
    CHECK(mentions(adding({.name = "b", .address = "10.1.1.1"}), "belongs to the host a"));
    CHECK(mentions(adding({.name = "b", .address = "10.1.1.2:80"}), "with no port"));
    CHECK(mentions(adding({.name = "b", .address = "127.0.0.1"}), "other hosts can reach"));
    CHECK(mentions(adding({.name = "b", .clock_offset = -25h}), "clock_offset"));
    CHECK(mentions(adding({.name = "b", .disk = {.errors = 2}}), "errors must be from 0 to 1"));
    CHECK(mentions(refusal_of([] { simulated::set_all_links({.loss = -1}); }), "from 0 to 1"));
    CHECK(mentions(refusal_of([&] { first.start([] {}); }), "running a main task already"));
    CHECK(mentions(refusal_of([] { simulated::this_host().crash(); }), "cannot crash"));
    CHECK(mentions(refusal_of([] { simulated::this_host().send_signal(SIGTERM); }), "the test"));
    CHECK(mentions(refusal_of([&] { first.send_signal(SIGSTOP); }), "cannot stop"));
    return simulated::host_ref(first);
  });
  CHECK(outlived.name() == "a");
  CHECK(mentions(refusal_of([&] { outlived.crash(); }), "has been destroyed"));
  const auto abandon_shield = []() -> task<> {
    const simulated::host worker({.name = "worker"});
    const simulated::host boss({.name = "boss"},
                               [&]() -> task<> { co_await worker.spawn(shield(sleep_for(1h))); });
    co_await sleep_for(1s);
  };
  CHECK_THROWS_WITH(simulate(1, abandon_shield), doctest::Contains("the host boss was destroyed"));
  CHECK_THROWS_WITH(simulate(1, [] { return when_all(simulated::chaos(), simulated::chaos()); }),
                    doctest::Contains("running already"));
}
