// curl_client, against an nginx on loopback.
#include <forkline/interop/curl.hpp>
#include <forkline/simulate.hpp>
#include <forkline/stop_token.hpp>
#include <forkline/timeout.hpp>

#include <netdb.h>

#include <cstdio>
#include <deque>
#include <optional>

#include "tests/interop/curl/request.hpp"
#include "tests/support/nginx.hpp"
#include "tests/support/process.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

flag lookup_has_started{false};
flag lookup_may_end{false};

std::string numbered(std::size_t size) {
  std::string text;
  while (text.size() < size) text += std::to_string(text.size()) + std::string(1000, '.');
  return text.substr(0, size);
}

const std::string large = numbered(std::size_t{8} << 20U);  // More than a socket's buffers hold.
const std::string medium = numbered(100'000);

struct site : nginx {
  site() {
    put("small", "hello");
    put("medium", medium);
    put("large", large);
  }
};

/// Main thread only, the first time.
const site& server() {
  static const site shared;
  return shared;
}

void with_server(task<> (*body)()) {
  server();
  on_each_size(body);
}
#define CURL_CASE(name) COROUTINE_CASE(name, with_server, DOCTEST_ANONYMOUS(curl_case_))

/// Returns "done", or the message of the error or the exception.
task<std::string> ending(task<result<>> work) {
  try {
    const result<> done = co_await work;
    co_return done ? "done" : done.error().message();
  } catch (...) {
    co_return message_of(std::current_exception());
  }
}

task<> expect(task<result<>> work, std::string wanted) {
  const std::string got = co_await ending(std::move(work));
  CHECK_MESSAGE(mentions(got, wanted), got, " should be ", wanted);
}

std::string text_of(CURLcode code) { return curl_easy_strerror(code); }

task<> expect_works(curl_client& client) {
  request get(server().url("small"));
  co_await expect(client.perform(get.easy), "done");
  CHECK(get.body == "hello");
}

/// Starts the transfer, and returns once libcurl has reported a step of the kind `wanted`.
task<future<result<>>> start_until(curl_client& client, request& what, curl_infotype wanted) {
  const auto reached = std::make_shared<event>();
  what.on_step = [reached, wanted](curl_infotype kind) {
    if (kind == wanted) reached->set();
  };
  future<result<>> running = spawn(client.perform(what.easy));
  co_await reached->wait();
  co_return running;
}

task<result<>> finish(future<result<>> running) { co_return co_await running; }

task<result<>> within(duration limit, task<result<>> work) {
  co_return co_await timeout(limit, std::move(work));
}

CURL_CASE("curl: uploads and downloads arrive whole, on one connection") {
  curl_client client;
  long connections = 0;
  for (const std::string& content : {std::string(), medium, large}) {
    request put(server().url("uploaded"));
    put.upload(content);
    co_await expect(client.perform(put.easy), "done");
    request get(server().url("uploaded"));
    curl_easy_setopt(get.easy, CURLOPT_PRIVATE, &client);
    co_await expect(client.perform(get.easy), "done");
    CHECK((get.body == content));
    connections += put.info(CURLINFO_NUM_CONNECTS) + get.info(CURLINFO_NUM_CONNECTS);
    void* own = nullptr;
    curl_easy_getinfo(get.easy, CURLINFO_PRIVATE, &own);
    CHECK(own == &client);
  }
  CHECK(connections == 1);
}

CURL_CASE("curl: a failure is libcurl's code, with its message") {
  const loopback_port refusing;
  const std::pair<std::string, CURLcode> cases[] = {
      {"http://" + refusing.address(), CURLE_COULDNT_CONNECT},
      {"nonsense://" + refusing.address(), CURLE_UNSUPPORTED_PROTOCOL},
      {server().url("missing"), CURLE_HTTP_RETURNED_ERROR},
  };
  curl_client client;
  for (const auto& [url, code] : cases) {
    request get(url);
    curl_easy_setopt(get.easy, CURLOPT_FAILONERROR, 1L);
    const result<> done = co_await client.perform(get.easy);
    CHECK(done.error() == curl_error(code));
    CHECK(done.error().value() == code);
    CHECK(done.error().message() == text_of(code));
  }
  CHECK(curl_error(CURLE_OPERATION_TIMEDOUT) == std::errc::timed_out);
}

/// Every other request closes its connection, so that descriptor numbers are reused at once.
task<> fetch_repeatedly(curl_client& client, counter& connections, bool closes) {
  request get(server().url("small"));
  for (long round = 0; round < 3; ++round) {
    curl_easy_setopt(get.easy, CURLOPT_FORBID_REUSE, closes ? round % 2 : 0L);
    co_await expect(client.perform(get.easy), "done");
    connections += static_cast<int>(get.info(CURLINFO_NUM_CONNECTS));
  }
  CHECK(get.body == "hellohellohello");
}

CURL_CASE("curl: many tasks share a client, which obeys its options and leaves nothing open") {
  const std::size_t open_before = open_descriptors();
  for (const long limit : {0L, 3L}) {
    curl_client client(
        [limit](CURLM* multi) { curl_multi_setopt(multi, CURLMOPT_MAX_HOST_CONNECTIONS, limit); });
    counter connections{0};
    std::vector<future<>> users;
    users.reserve(100);
    while (users.size() < 100) {
      users.push_back(spawn(fetch_repeatedly(client, connections, limit == 0)));
    }
    for (future<>& user : users) co_await user;
    CHECK((limit == 0 ? connections >= 100 : connections <= limit));
  }
  CHECK(open_descriptors() == open_before);
}

CURL_CASE("curl: a transfer that is cancelled at any step is aborted, or keeps its result") {
  curl_client client;
  for (const bool uploads : {false, true}) {
    bool was_cancelled = true;
    int aborted = 0;
    int kept = 0;
    for (int last_step = 1; was_cancelled; ++last_step) {
      std::stop_source stop;
      request what(server().url(uploads ? "interrupted" : "medium"));
      if (uploads) what.upload(medium);
      curl_easy_setopt(what.easy, CURLOPT_FRESH_CONNECT, 1L);
      int steps = 0;
      what.on_step = [&](curl_infotype) {
        if (++steps == last_step) stop.request_stop();
      };
      const result<> done = co_await until_stopped(stop.get_token(), client.perform(what.easy));
      what.on_step = [](curl_infotype) {};
      was_cancelled = stop.stop_requested();
      if (done) {
        kept += was_cancelled ? 1 : 0;
        CHECK((uploads ? what.info(CURLINFO_RESPONSE_CODE) / 100 == 2 : what.body == medium));
      } else {
        ++aborted;
        CHECK(done.error() == std::errc::operation_canceled);
      }
    }
    CHECK(aborted > 0);
    CHECK(kept > 0);
  }
}

/// Lets our timeout and then libcurl's end a transfer that cannot finish.
task<> time_out(curl_client& client, request& stuck) {
  for (const auto limit : {0us, 50us, 500us, 10'000us}) {
    const result<> done = co_await within(limit, client.perform(stuck.easy));
    CHECK(done.error() == errc::timed_out);
  }
  curl_easy_setopt(stuck.easy, CURLOPT_TIMEOUT_MS, 10L);
  co_await expect(client.perform(stuck.easy), text_of(CURLE_OPERATION_TIMEDOUT));
}

CURL_CASE("curl: a timeout ends a transfer in each phase, and the client goes on") {
  const loopback_port silent;
  silent.listen(64);
  const loopback_port full;  // Once one connection waits, the kernel ignores the others.
  full.listen(0);
  std::deque<request> phases;
  phases.emplace_back("http://" + full.address());                   // Connecting.
  phases.emplace_back("https://" + silent.address());                // The TLS handshake.
  curl_easy_setopt(phases.back().easy, CURLOPT_SSL_VERIFYPEER, 0L);  // Loading roots is slow.
  phases.emplace_back("http://" + silent.address()).upload(large);   // Sending.
  curl_easy_setopt(phases.back().easy, CURLOPT_EXPECT_100_TIMEOUT_MS, 0L);
  phases.emplace_back("http://" + silent.address());  // Waiting for the response.
  phases.emplace_back(server().url("slow/large"));    // Receiving.
  phases.emplace_back(server().url("large")).should_pause = [] { return true; };

  curl_client client;
  std::vector<future<>> all;
  all.reserve(phases.size());
  for (request& stuck : phases) all.push_back(spawn(time_out(client, stuck)));
  for (future<>& each : all) co_await each;
  co_await expect_works(client);
}

CURL_CASE("curl: a transfer that waits for a free connection can be cancelled, or gets one") {
  curl_client client(
      [](CURLM* multi) { curl_multi_setopt(multi, CURLMOPT_MAX_TOTAL_CONNECTIONS, 1L); });
  request slow(server().url("slow/large"));
  future<result<>> running = co_await start_until(client, slow, CURLINFO_HEADER_OUT);
  request queued(server().url("small"));
  co_await expect(within(2ms, client.perform(queued.easy)),
                  make_error_code(errc::timed_out).message());
  future<result<>> waiting = co_await start_until(client, queued, CURLINFO_TEXT);
  client.resume(queued.easy);  // It is not paused.
  running.cancel();
  co_await expect(finish(std::move(running)), "cancelled");
  co_await expect(finish(std::move(waiting)), "done");
}

CURL_CASE("curl: cancelling does not wait for a name lookup") {
  const curl_version_info_data& library = *curl_version_info(CURLVERSION_NOW);
  const bool uses_threads = (library.features & CURL_VERSION_ASYNCHDNS) != 0 && !library.ares;
  if (!uses_threads || LIBCURL_VERSION_NUM < 0x075700) co_return;
  curl_client client;
  request get("http://name.invalid/");
  lookup_has_started = lookup_may_end = false;
  future<result<>> running = spawn(client.perform(get.easy));
  co_await until_set(lookup_has_started);
  running.cancel();
  co_await expect(finish(std::move(running)), "cancelled");
  co_await expect_works(client);

  lookup_may_end = true;
  co_await expect(client.perform(get.easy), text_of(CURLE_COULDNT_RESOLVE_HOST));
}

CURL_CASE("curl: a paused transfer goes on after resume(), even if that comes early") {
  curl_client client;
  for (const bool uploads : {true, false}) {
    request what(server().url("uploaded"));
    if (uploads) what.upload(medium);
    event paused;
    int calls = 0;
    what.should_pause = [&] {
      if (++calls == 1) paused.set();
      if (calls == 2) client.resume(what.easy);
      return calls <= 2;
    };
    future<result<>> running = spawn(client.perform(what.easy));
    co_await paused.wait();
    co_await expect_works(client);
    CHECK(!running.is_done());
    client.resume(what.easy);
    co_await expect(finish(std::move(running)), "done");
    CHECK((uploads || what.body == medium));
    client.resume(what.easy);  // It has ended.
  }
}

CURL_CASE("curl: a callback that fails as it is resumed fails its transfer") {
  curl_client client;
  request get(server().url("medium"));
  get.should_pause = [&] {
    client.resume(get.easy);
    return !std::exchange(get.refuses_body, true);
  };
  co_await expect(client.perform(get.easy), text_of(CURLE_WRITE_ERROR));
}

CURL_CASE("curl: misuse is refused, and destroying the client ends its transfers") {
  std::optional<curl_client> client(std::in_place);
  request slow(server().url("slow/large"));
  future<result<>> running = co_await start_until(*client, slow, CURLINFO_HEADER_IN);
  co_await expect(client->perform(slow.easy), "in a transfer already");
  co_await expect(client->perform(nullptr), "null handle");

  request get(server().url("small"));
  CURLM* const other = curl_multi_init();
  curl_multi_add_handle(other, get.easy);
  co_await expect(client->perform(get.easy), "in a transfer already");
  curl_multi_remove_handle(other, get.easy);
  curl_multi_cleanup(other);

  task<result<>> late = client->perform(get.easy);
  client.reset();
  const std::string closed = make_error_code(errc::closed).message();
  co_await expect(finish(std::move(running)), closed);
  co_await expect(std::move(late), closed);
}

TEST_CASE("curl: a simulation is refused") {
  curl_client client;
  const request get(server().url("small"));
  CHECK(mentions(simulate(1, ending(client.perform(get.easy))), "cannot be used in a simulation"));
}

TEST_CASE("curl: a server that dies fails its transfer, and its idle connection is not used") {
  for (const std::size_t workers : worker_counts) {
    nginx doomed;
    doomed.put("medium", medium);
    curl_client client;
    request slow(doomed.url("slow/medium"));
    request get(doomed.url("medium"));
    runtime pool({.workers = workers});
    future<result<>> running = pool.block_on(start_until(client, slow, CURLINFO_DATA_IN));
    pool.block_on(expect(client.perform(get.easy), "done"));
    doomed.kill();
    pool.block_on(expect(finish(std::move(running)), text_of(CURLE_PARTIAL_FILE)));
    pool.block_on(expect(client.perform(get.easy), text_of(CURLE_COULDNT_CONNECT)));
  }
}

task<result<>> shielded(task<result<>> work) { co_return co_await shield(std::move(work)); }

task<> fetch_once_cancelled(curl_client& client, flag& started) {
  started = true;
  co_await thrown_by(sleep_for(forever));
  request get(server().url("small"));
  co_await expect(shielded(client.perform(get.easy)), "done");
}

TEST_CASE("curl: a runtime terminates with transfers in flight, and the client outlives it") {
  enum class end_by { shutdown, shutdown_now, destructor };
  curl_client client;
  for (const std::size_t workers : worker_counts) {
    for (const end_by how : {end_by::shutdown, end_by::shutdown_now, end_by::destructor}) {
      request get(server().url("medium"));
      flag may_go_on{false};
      get.should_pause = [&] { return !may_go_on; };
      flag started{false};
      std::optional<runtime> pool(std::in_place, runtime_options{.workers = workers});
      const future<result<>> running = pool->block_on(start_until(client, get, CURLINFO_DATA_IN));
      if (how == end_by::shutdown) {
        pool->shutdown();
        may_go_on = true;
        client.resume(get.easy);
      } else {
        pool->spawn(fetch_once_cancelled(client, started));
        block_until([&] { return started.load(); });
        how == end_by::shutdown_now ? pool->shutdown_now() : pool.reset();
      }
      if (pool) CHECK(pool->await_termination(forever));
      CHECK(running.is_cancelled() == (how != end_by::shutdown));
      CHECK((get.body == (how == end_by::shutdown ? medium : "")));
    }
  }
}

TEST_CASE("curl: the example reports each URL" * doctest::skip(!std::getenv("CURL_FETCH"))) {
  const loopback_port refusing;
  const std::string good = server().url("medium");
  const std::string bad = "http://" + refusing.address();
  const std::string command = "no_proxy='*' \"$CURL_FETCH\" " + good + " " + bad;
  FILE* const output = ::popen(command.c_str(), "r");
  REQUIRE(output != nullptr);
  std::string printed(1000, '\0');
  printed.resize(std::fread(printed.data(), 1, printed.size(), output));
  CHECK(::pclose(output) == W_EXITCODE(1, 0));
  CHECK(printed ==
        good + ": status 200, 100000 bytes\n" + bad + ": " + text_of(CURLE_COULDNT_CONNECT) + "\n");
}

}  // namespace
}  // namespace forkline::testing

/// Replaces the C library's, so that no lookup leaves the process. It fails once it is allowed to.
extern "C" int getaddrinfo(const char*, const char*, const addrinfo*, addrinfo**) {
  using namespace forkline::testing;
  lookup_has_started = true;
  block_until([] { return lookup_may_end.load(); });
  return EAI_NONAME;
}
