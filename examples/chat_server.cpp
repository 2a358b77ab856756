// A chat server with rooms: a task for each client, and a broadcast channel for each room.
//
//   chat_server 127.0.0.1:7000        then, in other terminals: nc 127.0.0.1 7000
#include <forkline/forkline.hpp>

#include <algorithm>
#include <cctype>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <exception>
#include <iostream>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>

namespace {

using namespace std::chrono_literals;

constexpr std::string_view usage =
    "usage: chat_server [ADDRESS]\n"
    "ADDRESS is 127.0.0.1:7000 by default; port 0 picks a free one. SIGTERM or SIGINT stops it.\n";
constexpr std::string_view help = "* commands: /name NAME, /join ROOM, /rooms, /quit";
constexpr std::string_view bad_name = "* a name is 1 to 32 letters or digits";

constexpr std::size_t max_name = 32;
constexpr std::size_t max_line = 1024;
/// A client that falls more than this many lines behind misses some, and does not delay others.
constexpr std::size_t room_backlog = 256;
/// A client is disconnected if writing one line to it takes this long.
constexpr auto write_limit = 30s;

bool is_name(std::string_view text) {
  return !text.empty() && text.size() <= max_name &&
         std::ranges::all_of(text, [](unsigned char c) { return std::isalnum(c) != 0; });
}

/// The rooms that have members. No co_await happens under the lock, so a std::mutex will do.
class room_list {
public:
  using voice = forkline::broadcast_sender<std::string>;

  voice enter(const std::string& name) {
    const std::lock_guard guard(mutex_);
    room& found = rooms_[name];
    if (found.members++ == 0)
      found.lines = forkline::make_broadcast<std::string>(room_backlog).first;
    return found.lines;
  }

  void leave(const std::string& name) {
    const std::lock_guard guard(mutex_);
    if (--rooms_.at(name).members == 0) rooms_.erase(name);
  }

  std::string describe() {
    const std::lock_guard guard(mutex_);
    std::string text = "* rooms:";
    for (const auto& [name, each] : rooms_) {
      text += " " + name + " (" + std::to_string(each.members) + ")";
    }
    return text;
  }

private:
  struct room {
    voice lines;
    std::size_t members = 0;
  };

  std::mutex mutex_;
  std::map<std::string, room> rooms_;
};

/// A client's membership of a room. The destructor leaves the room, however the client's task ends.
class member {
public:
  explicit member(room_list& rooms) : rooms_(rooms) { join("lobby"); }
  member(const member&) = delete;
  member& operator=(const member&) = delete;
  ~member() { leave(); }

  auto hear() { return inbox_.recv(); }

  /// Handles one line from the client. Returns a reply for this client alone, if there is one.
  std::string obey(std::string line) {
    // Filter control characters, or escape sequences would reach other clients' terminals.
    std::ranges::replace_if(line, [](unsigned char c) { return std::iscntrl(c) != 0; }, '?');
    const std::string command = line.substr(0, line.find(' '));
    const std::string argument = line.substr(std::min(line.size(), command.size() + 1));

    if (command == "/rooms") return rooms_.describe();
    if ((command == "/name" || command == "/join") && !is_name(argument)) {
      return std::string(bad_name);
    }
    if (command == "/name") {
      say("* " + name_ + " is now " + argument);
      name_ = argument;
    } else if (command == "/join") {
      leave();
      join(argument);
    } else if (command.starts_with('/')) {
      return std::string(help);
    } else if (!line.empty()) {
      say(name_ + ": " + line);
    }
    return {};
  }

private:
  void join(std::string room) {
    voice_ = rooms_.enter(room);
    room_ = std::move(room);
    inbox_ = voice_.subscribe();
    say("* " + name_ + " joined " + room_);
  }

  void leave() {
    rooms_.leave(room_);
    say("* " + name_ + " left " + room_);
  }

  /// A send fails only once the channel is closed, and `voice_` keeps it open.
  void say(std::string line) { voice_.send(std::move(line)).value(); }

  room_list& rooms_;
  std::string name_ = "guest";
  std::string room_;
  room_list::voice voice_;
  forkline::broadcast_receiver<std::string> inbox_;
};

auto tell(forkline::tcp_stream& client, std::string line) {
  return forkline::timeout(write_limit, client.write_all(line + "\n"));
}

forkline::task<forkline::result<>> chat(forkline::tcp_stream client, forkline::event& stopping,
                                        room_list& rooms) {
  using forkline::propagate;
  forkline::buffered_reader reader(client);
  member self(rooms);
  co_await propagate(tell(client, std::string(help)));
  while (true) {
    // A cancelled branch consumes nothing. More than one branch may complete, so check each.
    auto [heard, typed, stopped] = co_await propagate(
        forkline::when_any(self.hear(), reader.read_line(max_line), stopping.wait()));
    if (heard) {
      auto [line, missed] = std::move(*heard).value();
      if (missed != 0) line.insert(0, "* you missed " + std::to_string(missed) + " lines\n");
      co_await propagate(tell(client, std::move(line)));
    }
    if (typed) {
      if (typed->error() == forkline::errc::too_large)
        co_return co_await tell(client, "* line too long");
      if (!typed->has_value() || typed->value() == "/quit") co_return {};
      std::string answer = self.obey(typed->value());
      if (!answer.empty()) co_await propagate(tell(client, std::move(answer)));
    }
    if (stopped) co_return co_await tell(client, "* the server is stopping");
  }
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view address = argc > 1 ? argv[1] : "127.0.0.1:7000";
  if (address == "--help" || argc > 2) {
    (argc > 2 ? std::cerr : std::cout) << usage;
    return argc > 2 ? 2 : 0;
  }

  forkline::signal_set signals{SIGTERM, SIGINT};
  forkline::runtime runtime;
  auto listener = forkline::tcp_listener::bind(address);
  if (!listener) {
    std::cerr << "chat_server: " << address << ": " << listener.error().message() << '\n';
    return 1;
  }
  std::cout << "listening on " << listener->local_address() << '\n' << std::flush;

  room_list rooms;
  const auto attend = [&](forkline::tcp_stream client, forkline::event& stop) -> forkline::task<> {
    // A client that has gone is no failure of the server's.
    static_cast<void>(co_await forkline::or_end(chat(std::move(client), stop, rooms)));
  };
  runtime.block_on(forkline::serve(*std::move(listener), attend, signals.next())).value();
} catch (const std::exception& error) {
  std::cerr << "chat_server: " << error.what() << '\n';
  return 1;
}
