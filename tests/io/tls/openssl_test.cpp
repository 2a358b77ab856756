// Tests that need other processes: against `openssl s_client` and `openssl s_server` on loopback,
// and of how a process exits.
#include <doctest/doctest.h>

#include <forkline/forkline.hpp>

#include "tests/io/tls/certificates.hpp"
#include "tests/support/death.hpp"

#include <fcntl.h>
#include <openssl/ssl.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <functional>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

/// The openssl program, with its input and both of its outputs on one socket.
class openssl_program {
public:
  explicit openssl_program(const std::string& arguments) {
    std::vector<std::string> words{"openssl"};
    std::istringstream line(arguments);
    for (std::string word; line >> word;) words.push_back(word);
    std::vector<char*> argv(words.size() + 1);
    for (std::size_t i = 0; i != words.size(); ++i) argv[i] = words[i].data();

    int ends[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (const int target : {0, 1, 2}) posix_spawn_file_actions_adddup2(&actions, ends[1], target);
    const int error = posix_spawnp(&id_, argv[0], &actions, nullptr, argv.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    ::close(ends[1]);
    console_ = ends[0];
    REQUIRE_MESSAGE(error == 0, "cannot run openssl");
  }
  openssl_program(const openssl_program&) = delete;
  ~openssl_program() {
    kill(id_, SIGKILL);
    waitpid(id_, nullptr, 0);
    ::close(console_);
  }

  void type(std::string_view text) const {
    REQUIRE(send(console_, text.data(), text.size(), MSG_NOSIGNAL) == std::ssize(text));
  }

  /// Waits for a line that starts with `prefix`, and returns the rest of it.
  std::string expect(const std::string& prefix) {
    std::string line;
    for (char next = 0; ::read(console_, &next, 1) == 1;) {
      transcript_ += next;
      if (next != '\n') {
        line += next;
      } else if (line.starts_with(prefix)) {
        return line.substr(prefix.size());
      } else {
        line.clear();
      }
    }
    FAIL("openssl ended without printing \"", prefix, "\":\n", transcript_);
    return {};
  }

private:
  pid_t id_ = 0;
  int console_ = -1;
  std::string transcript_;
};

/// Works in a scratch directory that holds root.pem and local.pem.
struct peers {
  peers() {
    std::string name = std::filesystem::temp_directory_path() / "forkline-tls-XXXXXX";
    REQUIRE(mkdtemp(name.data()) != nullptr);
    std::filesystem::current_path(name);
    std::ofstream("root.pem") << authority().chain;
    std::ofstream("local.pem") << localhost().chain << localhost().key;
  }
  ~peers() {
    const auto scratch = std::filesystem::current_path();
    std::filesystem::current_path(origin);
    std::filesystem::remove_all(scratch);
  }

  template <class Work>
  auto now(Work&& work) {
    return workers.block_on(std::forward<Work>(work));
  }

  std::string s_client(const std::string& options) const {
    return "s_client -CAfile root.pem -verify_return_error -verify_hostname localhost "
           "-servername localhost -connect " +
           listener.local_address().to_string() + " " + options;
  }

  result<tls_stream> accept(const tls_server_context& context) {
    return now(tls_stream::accept(now(listener.accept()).value(), context));
  }

  result<tls_stream> connect(openssl_program& server, const tls_client_options& options,
                             const std::string& host = "localhost") {
    const address where = address::parse(server.expect("ACCEPT ")).value();
    return now(tls_stream::connect(now(tcp_stream::connect(where)).value(),
                                   tls_client_context::create(options).value(), host));
  }

  std::filesystem::path origin = std::filesystem::current_path();
  runtime workers{{.workers = 2}};
  tcp_listener listener = tcp_listener::bind("127.0.0.1:0").value();
};

const std::string s_server = "s_server -accept 127.0.0.1:0 -naccept 1 -cert local.pem ";
const std::pair<std::string, std::string> versions[] = {{"-tls1_2", "TLSv1.2"},
                                                        {"-tls1_3", "TLSv1.3"}};

/// This is made before the program first uses OpenSSL, so exit() destroys it after it has run any
/// handler of OpenSSL's.
struct last_words {
  ~last_words() {
    if (say) say();
  }
  std::function<void()> say;
} at_exit;
[[maybe_unused]] const int own_use_of_openssl = OPENSSL_init_ssl(0, nullptr);

task<bool> shake_hands(tls_client_options client, tls_server_options server) {
  auto [near, far] = memory_stream::pair();
  auto connecting =
      tls_stream::connect(std::move(near), tls_client_context::create(client).value(), "localhost");
  auto accepting = tls_stream::accept(std::move(far), tls_server_context::create(server).value());
  const auto [ours, theirs] = co_await when_all(std::move(connecting), std::move(accepting));
  co_return ours.has_value() && theirs.has_value();
}

}  // namespace

TEST_CASE_FIXTURE(peers, "s_client verifies our server, talks to it and resumes its session") {
  tls_server_options options = local_server();
  options.alpn = {"http/1.1"};
  options.trusted_for_clients = pem::file("root.pem");
  const auto context = tls_server_context::create(options).value();
  for (const auto& [flag, version] : versions) {
    for (const bool resumes : {false, true}) {
      openssl_program client(s_client(flag + " -alpn h2,http/1.1 -cert local.pem " +
                                      (resumes ? "-sess_in" : "-sess_out") + " session.pem"));
      tls_stream stream = accept(context).value();
      CHECK(stream.version() == version);
      CHECK(stream.alpn() == "http/1.1");
      CHECK(stream.server_name() == "localhost");
      CHECK(stream.peer_subject() == "CN=server");

      client.type("ping\n");
      buffered_reader reader(stream);
      CHECK(now(reader.read_line()).value() == "ping");
      CHECK(now(stream.write_all("pong\n")));
      CHECK(now(stream.shutdown_write()));
      CHECK(now(reader.read_line()).error() == errc::end_of_stream);
      client.expect(resumes ? "Reused, " : "New, ");
      client.expect("closed");
    }
  }
}

TEST_CASE_FIXTURE(peers, "s_client may change its keys in the middle of a stream") {
  openssl_program client(s_client("-tls1_3 -brief"));
  tls_stream stream = accept(tls_server_context::create(local_server()).value()).value();
  client.type("K\n");
  client.expect("KEYUPDATE");
  client.type("ping\n");
  buffered_reader reader(stream);
  CHECK(now(reader.read_line()).value() == "ping");
  CHECK(now(stream.write_all("pong\n")));
  CHECK(client.expect("pong").empty());
}

TEST_CASE_FIXTURE(peers, "a client that offers only TLS 1.1 is refused") {
  const openssl_program client(s_client("-tls1_1 -cipher DEFAULT@SECLEVEL=0"));
  CHECK(accept(tls_server_context::create(local_server()).value()).error().message() ==
        "unsupported protocol");
}

TEST_CASE_FIXTURE(peers, "our client verifies s_server and talks to it") {
  tls_client_options options{.trusted = pem::file("root.pem"), .alpn = {"h2", "http/1.1"}};
  options.identity = localhost().identity();
  for (const auto& [flag, version] : versions) {
    openssl_program server(s_server + flag + " -rev -alpn h2 -Verify 1 -CAfile root.pem");
    tls_stream stream = connect(server, options).value();
    CHECK(stream.version() == version);
    CHECK(stream.alpn() == "h2");

    buffered_reader reader(stream);
    CHECK(now(timeout(1ms, reader.read_line())).error() == errc::timed_out);
    CHECK(now(stream.write_all("forkline\n")));
    CHECK(now(reader.read_line()).value() == "enilkrof");
    CHECK(now(stream.shutdown_write()));
    server.expect("CONNECTION CLOSED");
  }
}

TEST_CASE_FIXTURE(peers, "our client refuses s_server under another name") {
  for (const auto& version : versions) {
    openssl_program server(s_server + version.first);
    CHECK(connect(server, trusting_client(), "other.test").error() == tls_errc::wrong_host_name);
  }
}

TEST_CASE_FIXTURE(peers, "an s_server that dies leaves a truncated stream") {
  std::optional<openssl_program> server(s_server + "-rev");
  tls_stream stream = connect(*server, trusting_client()).value();
  buffered_reader reader(stream);
  CHECK(now(stream.write_all("ab\n")));
  CHECK(now(reader.read_line()).value() == "ba");
  server.reset();
  CHECK(now(reader.read_line()).error() == tls_errc::truncated);
}

TEST_CASE("workers can use TLS until the process is gone, whichever thread calls exit") {
  const auto leave = [] { std::exit(3); };  // NOLINT(concurrency-mt-unsafe)
  for (const bool is_from_main : {true, false}) {
    const child_end end = run_in_child([&] {
      runtime workers({.workers = 2});
      const tls_client_options client = trusting_client();
      const tls_server_options server = local_server();
      at_exit.say = [&] { std::_Exit(workers.block_on(shake_hands(client, server)) ? 0 : 2); };
      if (is_from_main) leave();
      std::thread(leave).join();
    });
    CHECK_MESSAGE(end.succeeded(), end.stderr_text);
  }
}
