// Code that the server templates share: read the command line, listen, and serve until a signal.
#pragma once

#include <forkline/forkline.hpp>

#include <sys/resource.h>

#include <algorithm>
#include <charconv>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <exception>
#include <iostream>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace servers {

/// Parses the whole of `text` as a decimal number.
template <class Number>
std::optional<Number> parse_number(std::string_view text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

/// Arguments and `--name value` options. Errors are thrown as std::invalid_argument.
class command_line {
public:
  command_line(int argc, char** argv)
      : command_line(std::vector<std::string>(argv + std::min(argc, 1), argv + argc)) {}

  /// `words` does not include the program's name.
  explicit command_line(const std::vector<std::string>& words) {
    for (std::size_t i = 0; i < words.size(); ++i) {
      const std::string& word = words[i];
      if (!word.starts_with('-')) {
        arguments_.insert(arguments_.begin(), word);
      } else if (word == "--help" || word == "--reuse-port") {
        options_[word] = "";
      } else if (++i < words.size()) {
        options_[word] = words[i];
      } else {
        throw std::invalid_argument(word + " is unknown, or lacks its value");
      }
    }
  }

  std::string take_argument(std::string otherwise) {
    if (arguments_.empty()) return otherwise;
    std::string argument = std::move(arguments_.back());
    arguments_.pop_back();
    return argument;
  }

  std::optional<std::string> take_option(const std::string& name) {
    auto option = options_.extract(name);
    return option ? std::optional(std::move(option.mapped())) : std::nullopt;
  }

  template <class Number>
  Number take_number(const std::string& name, Number otherwise) {
    const auto text = take_option(name);
    const auto value = text ? parse_number<Number>(*text) : otherwise;
    if (value && *value > 0) return *value;
    throw std::invalid_argument(name + " takes a number above 0");
  }

  forkline::duration take_seconds(const std::string& name, forkline::duration otherwise) {
    if (!options_.contains(name)) return otherwise;
    return std::chrono::duration<double>(take_number(name, 0.0));
  }

  void refuse_the_rest() const {
    if (!arguments_.empty()) throw std::invalid_argument("unexpected " + arguments_.back());
    if (!options_.empty()) throw std::invalid_argument("unknown option " + options_.begin()->first);
  }

private:
  std::vector<std::string> arguments_;  // In reverse order, so the next one is at the back.
  std::map<std::string, std::string> options_;
};

inline constexpr std::string_view common_help =
    "  --idle-limit SECONDS   the longest wait for a client (30)\n"
    "  --drain-limit SECONDS  how long connections may go on after SIGTERM or SIGINT (5)\n"
    "  --max-connections N    further clients wait to be accepted (10000)\n"
    "  --reuse-port           share the port with other processes\n"
    "An ADDRESS is numeric, as 0.0.0.0:80 or [::1]:80. Port 0 picks a free one.\n";

struct settings {
  settings(command_line& line, std::string default_address)
      : address(line.take_argument(std::move(default_address))),
        idle_limit(line.take_seconds("--idle-limit", std::chrono::seconds(30))),
        listening{.reuse_port = line.take_option("--reuse-port").has_value()},
        serving{.max_connections = line.take_number<std::size_t>("--max-connections", 10'000),
                .drain_limit = line.take_seconds("--drain-limit", std::chrono::seconds(5))} {}

  std::string address;
  forkline::duration idle_limit;
  forkline::listen_options listening;
  forkline::serve_options serving;
};

/// The soft limit is often 1024, for the sake of select(), which nothing here calls.
inline void raise_descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

/// Where a server prints. A test passes streams of its own.
struct console {
  std::ostream& out = std::cout;
  std::ostream& errors = std::cerr;
};

/// Serves until SIGTERM or SIGINT, and completes once the connections have drained.
template <class Handler>
forkline::task<> serve_until_signal(settings chosen, Handler handler, console prints = {}) {
  forkline::signal_set signals{SIGTERM, SIGINT};
  auto listener = forkline::tcp_listener::bind(chosen.address, chosen.listening);
  if (!listener) throw std::system_error(listener.error(), chosen.address);
  prints.out << "listening on " << listener->local_address().to_string() << '\n' << std::flush;

  auto serving = forkline::serve(*std::move(listener), handler, signals.next(), chosen.serving);
  const auto summary = co_await std::move(serving);
  const std::size_t cut_off = summary.value().cut_off;
  if (cut_off != 0) prints.errors << "connections cut off at the drain limit: " << cut_off << '\n';
}

/// The same for a thread that is not a worker. It also raises the limit on descriptors.
template <class Handler>
void serve_until_signal(forkline::runtime& runtime, const settings& chosen, Handler handler) {
  raise_descriptor_limit();
  runtime.block_on(serve_until_signal(chosen, std::move(handler)));
}

/// Implements main(). The exit status is 2 for a bad command line, and 1 for any other failure.
inline int run_main(int argc, char** argv, std::string_view help, void (*body)(command_line&)) {
  try {
    command_line line(argc, argv);
    if (line.take_option("--help")) {
      std::cout << help << common_help;
    } else {
      body(line);
    }
    return 0;
  } catch (const std::invalid_argument& error) {
    std::cerr << argv[0] << ": " << error.what() << " (see --help)\n";
    return 2;
  } catch (const std::exception& error) {
    std::cerr << argv[0] << ": " << error.what() << '\n';
    return 1;
  }
}

}  // namespace servers
