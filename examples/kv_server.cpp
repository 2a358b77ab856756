// A key-value store that speaks the Redis protocol. Put your commands in kv_session::execute(),
// in servers/kv_server.hpp.
//
//   kv_server 127.0.0.1:6379
//   redis-cli set greeting hello ex 60
#include "servers/kv_server.hpp"

#include <string_view>
#include <utility>

namespace {

constexpr std::string_view help =
    "usage: kv_server [ADDRESS] [OPTION...]\n"
    "Serves PING, GET, SET [EX|PX], DEL, INCR, PUBLISH, SUBSCRIBE, UNSUBSCRIBE and QUIT\n"
    "on ADDRESS (127.0.0.1:6379).\n"
    "  --max-memory BYTES     for keys and values (1073741824)\n"
    "  --max-pipeline BYTES   of commands from a client that is not reading yet (67108864)\n";

void start(servers::command_line& line) {
  servers::raise_descriptor_limit();
  forkline::run(servers::kv_server(std::move(line)));
}

}  // namespace

int main(int argc, char** argv) { return servers::run_main(argc, argv, help, start); }
