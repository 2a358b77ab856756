// The kinds of descriptor, each with the ways in which a program can come by one.
#pragma once

#include "tests/io/matrix/cell.hpp"

namespace forkline::testing::matrix::on {

inline const std::vector<origin> any_socket{origin::made, origin::adopted, origin::adopted_as_file,
                                            origin::standard};
inline const std::vector<origin> any_path{origin::opened, origin::adopted_as_file,
                                          origin::standard};
inline const std::vector<origin> inherited{origin::adopted_as_file, origin::standard};
inline const std::vector<origin> any_listener{origin::made, origin::adopted};

inline kinds at(const char* path) { return {{path, family::fixed_path, any_path, path}}; }

inline const kinds tcp{{"tcp", family::tcp, any_socket}};
inline const kinds unix_sockets{{"unix", family::unix_stream, any_socket}};
inline const kinds udp{{"udp", family::udp, any_socket}};
inline const kinds pipes{
    {"pipe", family::pipe, {origin::made, origin::adopted_as_file, origin::standard}},
    {"fifo", family::fifo, any_path}};
inline const kinds unopened_fifo{{"unopened_fifo", family::unopened_fifo, {origin::opened}}};
inline const kinds terminal{{"terminal", family::terminal, any_path}};
inline const kinds terminal_master{{"terminal_master", family::terminal_master, inherited}};
inline const kinds counter{{"eventfd", family::eventfd, inherited}};
inline const kinds regular{{"regular", family::regular, any_path}};
inline const kinds directory = at("/");
/// sendfile() refuses the first of these, and takes the second. Both have a size of 0.
inline const kinds proc = at("/proc/self/limits") + at("/proc/sys/kernel/osrelease");
inline const kinds dev_null = at("/dev/null");
inline const kinds dev_zero = at("/dev/zero");
inline const kinds dev_full = at("/dev/full");
inline const kinds dev_urandom = at("/dev/urandom");

inline const kinds tcp_listeners{{"tcp_listener", family::tcp_listener, any_listener}};
inline const kinds unix_listeners{{"unix_listener", family::unix_listener, any_listener}};
inline const kinds tcp_server{{"tcp_server", family::tcp_server, {origin::made}}};
inline const kinds unix_server{{"unix_server", family::unix_server, {origin::made}}};

inline const kinds sockets = tcp + unix_sockets;
inline const kinds terminals = terminal + terminal_master;
inline const kinds streams = sockets + pipes + terminals;
inline const kinds endless = dev_zero + dev_full + dev_urandom;
inline const kinds unseekable = streams + udp + counter;

}  // namespace forkline::testing::matrix::on
