// Takes the steps that its arguments name, in order. The step `exec` starts the program afresh with
// the remaining ones, so that it inherits what the earlier ones changed.
#include <forkline/forkline.hpp>

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <optional>
#include <thread>

#include "runtime/scheduler/cpu_quota.hpp"
#include "tests/io/life/steps.hpp"

namespace forkline::testing {
namespace {

using namespace std::literals;
using text = const std::string&;

/// Tasks use it until they have unwound. It is destroyed after the static runtimes.
struct canary {
  ~canary() { is_alive = false; }
  std::atomic<bool> is_alive = true;
} shared_state;

std::optional<runtime> global_runtime;

/// `owner` is "local", "static", "global" or "leaked".
void with_runtime(text owner, const std::function<void(runtime&)>& use) {
  const runtime_options options{.workers = 2};
  if (owner == "static") {
    static runtime kept(options);
    use(kept);
  } else if (owner == "global") {
    use(global_runtime ? *global_runtime : global_runtime.emplace(options));
  } else if (owner == "leaked") {
    static auto* const leaked = new runtime(options);
    use(*leaked);
  } else {
    runtime local(options);
    use(local);
  }
}

process shell(text script, bool own_group = false) {
  process_options options{.input = stdio::pipe, .output = stdio::pipe};
  options.own_group = own_group;
  return process::start({"sh", "-c", script}, options).value();
}

tcp_listener listen_on_loopback() {
  return tcp_listener::bind(address::parse("127.0.0.1:0").value()).value();
}

task<> use_sockets(tcp_listener listener) {
  auto near = (co_await tcp_stream::connect(listener.local_address())).value();
  auto far = (co_await listener.accept()).value();
  const auto silence = co_await timeout(1ms, far.wait_readable());
  expect(silence.error() == errc::timed_out, "a timeout");
  for (const int fd : {listener.native_handle(), near.native_handle(), far.native_handle()}) {
    expect(fd > STDERR_FILENO, "no socket to be a standard stream");
  }
  (co_await near.write_all("ping"sv)).value();
  near.close();
  const auto got = co_await read_all(far, 100);
  expect(got.value() == "ping", "the bytes that were sent");
}

task<> use_everything() {
  co_await use_sockets(listen_on_loopback());
  co_await when_all(sleep_for(1ms), sleep_for(2ms));
  const auto script = co_await read_file("/bin/sh");
  expect(!script.value().empty(), "a file's bytes");
  signal_set signals{SIGTERM};
  kill(getpid(), SIGTERM);
  const int number = co_await signals.next();
  expect(number == SIGTERM, "the signal");
}

/// The runtime has one worker, so the timeout fires only if the wait does not hold it.
task<> use_child() {
  process child = shell("cat; exit 3");
  const auto early = co_await timeout(1ms, child.wait());
  expect(early.error() == errc::timed_out, "a timeout");
  const process_output ended = (co_await child.communicate("hello")).value();
  expect(ended.output == "hello" && ended.status.code == 3, "the child's output and status");
  expect(child.send_signal(0).error() == std::errc::no_such_process, "no signal to be sent");
}

/// The leader exits, and leaves a member that holds the output open until its input ends.
task<> outlive_leader(bool is_dropped) {
  process child = shell("exec 3<&0; cat <&3 &", true);
  const pipe_writer gate = std::move(child.input());
  pipe_reader output = std::move(child.output());
  const pid_t id = child.id();
  static_cast<void>(co_await child.wait());
  if (is_dropped) {
    child = process();
  } else {
    child.send_signal(SIGTERM).value();
  }
  (co_await read_all(output, 100)).value();
  child = process();
  expect(waitpid(id, nullptr, WNOHANG) < 0, "no zombie");
}

/// Makes the kernel give an ended leader's id to a new one, if that id is free.
task<> reuse_group_id() {
  expect(getpid() == 1, "a namespace of our own");
  process ended = shell("true", true);
  (co_await ended.wait()).value();
  const std::string last_id = std::to_string(ended.id() - 1);
  const auto written = co_await write_file("/proc/sys/kernel/ns_last_pid", last_id);
  skip_unless(written.has_value());
  process stranger = shell("cat", true);
  static_cast<void>(ended.send_signal(SIGKILL));
  ended = process();
  const auto outcome = co_await stranger.communicate();
  expect(outcome.value().status.succeeded(), "the new group to get no signal");
}

/// The child cannot exit before detach() has returned, and no thread can be started to reap it.
void detach_without_threads(text /*unused*/) {
  process child = shell("read line");
  const pipe_writer gate = std::move(child.input());
  surroundings().at("threads")("1");
  child.detach();
}

void check_worker_count(text /*unused*/) {
  const std::size_t online = std::thread::hardware_concurrency();
  const std::size_t usable = std::min(online, detail::cgroup_cpu_limit("").value_or(online));
  expect(runtime().worker_count() == usable, "a worker for each CPU");
}

void share_signal_with_dump(text /*unused*/) {
  runtime tasks({.workers = 1});
  promise<> dumped;
  future<> dump = dumped.get_future();
  std::optional<dump_on_signal> hook(std::in_place, tasks, SIGUSR1,
                                     [&](std::string_view) { dumped.set_value(); });
  signal_set signals{SIGUSR1};
  kill(getpid(), SIGUSR1);
  tasks.block_on(dump);
  tasks.block_on(signals.next());
  hook.reset();
  kill(getpid(), SIGUSR1);
  tasks.block_on(signals.next());
}

bool is_blocking(int fd) { return (fcntl(fd, F_GETFL) & O_NONBLOCK) == 0; }

task<bool> child_finds_blocking(int input) {
  const std::vector<std::string> command{program_invocation_name, "exit_with_mode"};
  process child = process::start(command, {.input = input}).value();
  const auto status = co_await child.wait();
  co_return status.value().succeeded();
}

task<> pass_descriptors() {
  process first = shell("read line; echo hello");
  const int between = first.output().native_handle();
  const int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  const auto [near, far] = unix_stream::pair().value();
  for (const int fd : {between, near.native_handle(), terminal}) {
    if (fd < 0) continue;  // The machine has no terminals.
    const bool blocks = co_await child_finds_blocking(fd);
    expect(blocks, "a child's input to be blocking");
  }
  close(terminal);
  expect(!is_blocking(between) || access("/proc/self", F_OK) != 0, "our pipe to keep its mode");
  const tcp_listener listener = listen_on_loopback();
  const bool blocks = co_await child_finds_blocking(listener.native_handle());
  expect(!blocks, "a listener to keep its mode");

  const std::vector<std::string> cat{"cat"};
  process second = process::start(cat, {.input = between, .output = stdio::pipe}).value();
  first.output().close();
  first.input().close();
  const auto ended = co_await second.communicate();
  expect(ended.value().output == "hello\n", "the first child's output");
}

/// The program runs even though no descriptor is left to watch it with, so start() must succeed.
void start_without_descriptors(text /*unused*/) {
  std::vector<int> taken;
  for (int fd = 0; (fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)) >= 0;) taken.push_back(fd);
  result<process> child = process::start({"sh", "-c", "exit 3"});
  for (const int fd : taken) close(fd);
  const auto status = runtime({.workers = 1}).block_on(child.value().wait());
  expect(status.value().code == 3, "the child's status");
}

task<> copy_standard_streams() {
  auto input = standard_input().value();
  auto output = standard_output().value();
  (co_await copy(input, output)).value();
}

void check_closed(text digits) {
  for (const char digit : digits) {
    std::array<char, 8> bytes{};
    expect(write(digit - '0', bytes.data(), bytes.size()) < 0 && errno == EBADF,
           "a closed descriptor to stay unusable");
  }
}

void use_deep_stack() {
  std::array<volatile char, std::size_t{1} << 20> frame;
  for (std::size_t at = frame.size(); at != 0; at -= 1024) frame[at - 1] = 0;
}

task<> keep_busy(bool checks_canary) {
  while (true) {
    if (checks_canary && !shared_state.is_alive) std::abort();
    co_await use_sockets(listen_on_loopback());
  }
}

/// `argument` is "OWNER,THREAD,WAY". The main thread is blocked in the runtime unless it is THREAD.
void end_process(text argument) {
  const std::string owner = argument.substr(0, argument.find(','));
  const auto names = [&](const char* word) { return argument.find(word) != std::string::npos; };
  const auto end = [&] {
    if (names(",quick_exit")) std::quick_exit(7);
    if (names(",signal")) raise(SIGTERM);
    if (names(",exit")) std::exit(7);  // NOLINT(concurrency-mt-unsafe)
  };
  const auto end_in_task = [&]() -> task<> {
    if (names(",worker")) end();
    if (names(",blocking")) co_await run_blocking(end);
    if (names(",pool")) {
      static thread_pool pool = thread_pool::single();
      co_await pool.run(end);
    }
    if (names(",outside")) std::thread(end).detach();
    co_await sleep_for(1h);
  };
  with_runtime(owner, [&](runtime& tasks) {
    static_cast<void>(tasks.spawn(keep_busy(owner == "static" || owner == "global")));
    tasks.block_on(use_everything());
    names(",main") ? end() : tasks.block_on(end_in_task());
  });
}

task<long> own_task() { co_return 1; }

template <class F>
F* plugin_function(const char* name, void* plugin) {
  expect(plugin != nullptr, "the plug-in to load");
  return reinterpret_cast<F*>(dlsym(plugin, name));
}

/// `argument` is "FUNCTION,PATH".
void use_plugin(text argument) {
  const std::string name = argument.substr(0, argument.find(','));
  // The host's workers may still be in the plug-in's code just after its task has completed.
  const int flags = RTLD_NOW | (name == "use_host_runtime" ? RTLD_NODELETE : 0);
  const auto load = [&] { return dlopen(argument.substr(name.size() + 1).c_str(), flags); };
  runtime host({.workers = 1});
  if (name.ends_with("task")) {
    expect(host.block_on(plugin_function<task<long>()>(name.c_str(), load())()) == 1, "a value");
  } else if (name == "make_generator") {
    auto values = plugin_function<async_generator<long>()>(name.c_str(), load())();
    expect(host.block_on(values.next()) == 1, "a value");
  } else if (name == "call_spawn") {
    host.block_on([&] { plugin_function<void()>(name.c_str(), load())(); });
  } else {
    for (int round = 0; round < 3; ++round) {
      void* const plugin = load();
      expect(plugin_function<long(runtime&)>(name.c_str(), plugin)(host) == 1, "a value");
      dlclose(plugin);
      expect(host.block_on(own_task()) == 1, "the host's runtime to work");
    }
  }
}

step_table::mapped_type on_one_worker(task<> (*work)()) {
  return [work](text) { runtime({.workers = 1}).block_on(work()); };
}

step_table uses_of_forkline() {
  return {
      {"work",
       [](text owner) {
         with_runtime(owner, [](runtime& tasks) { tasks.block_on(use_everything()); });
       }},
      {"listen_first", [](text) { run(use_sockets(listen_on_loopback())); }},
      {"adopt", [](text fd) { run(use_sockets(tcp_listener::adopt(std::stoi(fd)).value())); }},
      {"pinned", [](text) { runtime({.pin_workers = true}).block_on(use_everything()); }},
      {"closed", check_closed},
      {"copy", on_one_worker(copy_standard_streams)},
      {"long_error",
       [](text) {
         const std::runtime_error error(std::string(std::size_t{1} << 20, 'x') + " end");
         detail::report_error(nullptr, std::make_exception_ptr(error));
       }},
      {"deep_stack", [](text) { run(run_blocking(use_deep_stack)); }},
      {"child", on_one_worker(use_child)},
      {"group", on_one_worker([] { return outlive_leader(false); })},
      {"dropped_group", on_one_worker([] { return outlive_leader(true); })},
      {"pipeline", on_one_worker(pass_descriptors)},
      {"exit_with_mode", [](text) { std::_Exit(is_blocking(STDIN_FILENO) ? 0 : 1); }},
      {"start_at_limit", start_without_descriptors},
      {"reused_id", on_one_worker(reuse_group_id)},
      {"detach_at_limit", detach_without_threads},
      {"worker_count", check_worker_count},
      {"dump_and_set", share_signal_with_dump},
      {"end", end_process},
      {"plugin", use_plugin},
  };
}

}  // namespace
}  // namespace forkline::testing

int main(int /*count*/, char** words) try {
  forkline::testing::step_table steps = forkline::testing::surroundings();
  steps.merge(forkline::testing::uses_of_forkline());
  for (char** next = words + 1; *next != nullptr; ++next) {
    const std::string word = *next;
    if (word == "exec") {
      *next = words[0];
      execv(words[0], next);
    }
    const std::size_t equals = word.find('=');
    steps.at(word.substr(0, equals))(equals == std::string::npos ? "" : word.substr(equals + 1));
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
