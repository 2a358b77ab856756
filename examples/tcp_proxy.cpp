// A TCP proxy: both directions at once, with half-close and back-pressure. It does its work in
// relay(), in servers/tcp_proxy.hpp.
//
//   tcp_proxy 127.0.0.1:8000 localhost:8080
#include "servers/tcp_proxy.hpp"

#include <string_view>
#include <utility>

namespace {

constexpr std::string_view help =
    "usage: tcp_proxy [ADDRESS [UPSTREAM]] [OPTION...]\n"
    "Passes each connection to ADDRESS (127.0.0.1:8000) on to UPSTREAM (127.0.0.1:8080),\n"
    "whose host may be a name.\n"
    "  --connect-limit SECONDS\n"
    "                         the longest wait for UPSTREAM to answer (the idle limit)\n";

void start(servers::command_line& line) {
  servers::raise_descriptor_limit();
  forkline::run(servers::tcp_proxy(std::move(line)));
}

}  // namespace

int main(int argc, char** argv) { return servers::run_main(argc, argv, help, start); }
