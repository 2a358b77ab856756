// One contract for every operation, on every kind of descriptor, in every state, on each backend.
//
// The results come from forkline's manual and from the kernel's: read(2), write(2), pread(2),
// fsync(2), poll(2), pipe(7), fifo(7), tcp(7), unix(7), udp(7), eventfd(2), null(4) and full(4).
// cell.hpp says what a row checks, and specimen.hpp what the events are.
#include "tests/io/matrix/kinds.hpp"
#include "tests/support/emulation.hpp"

namespace forkline::testing::matrix {
namespace {

namespace is = results;
namespace ev = events;
using results::fails;

/// These end with the first bytes that come.
const names reads{"read", "send_file_part_from", "recv", "recv_many"};
/// These end with the stream.
const names reads_to_end{"copy_from", "send_file_from"};
const names read_waits{"wait_readable", "free_wait_readable"};

const names single_writes{"write", "write_vectored"};
const names whole_writes{"write_all", "write_all_counted", "write_all_vectored", "copy_to",
                         "send_file_to"};
const names writes = single_writes + whole_writes;
/// An eventfd takes eight bytes in one piece, and a datagram has its boundaries.
const names plain_writes{"write", "write_all", "write_all_counted", "copy_to", "send", "send_many"};
const names write_waits{"free_wait_writable"};

TEST_CASE("input that is ready") {
  gives(reads, on::unseekable + on::regular, {ev::feed}, is::data);
  gives(reads, on::proc + on::endless, {}, is::data);
  gives(reads, on::sockets, {ev::feed, ev::peer_shuts_writing}, is::data);
  gives(reads + reads_to_end, on::sockets + on::pipes + on::regular, {ev::feed, ev::hang_up},
        is::data);
  gives(reads_to_end + names{"read_file", "read_at"}, on::proc, {}, is::data);
  gives({"read_file", "read_at"}, on::regular, {ev::feed}, is::data);
  gives({"read_at"}, on::endless, {}, is::data);
  gives({"read_file"}, on::endless, {}, fails(errc::too_large));
  gives(read_waits, on::unseekable, {ev::feed}, is::ok);
  gives(read_waits, on::regular + on::proc + on::dev_null + on::endless, {}, is::ok);
  gives({"read_nothing"}, on::unseekable + on::regular + on::dev_null, {}, is::ok);
}

TEST_CASE("input that has ended or failed") {
  const names any_read = reads_to_end + names{"read"};
  const kinds hang_up_is_end = on::sockets + on::pipes + on::terminal;
  gives(any_read + names{"read_at", "read_file"}, on::regular + on::dev_null, {}, is::end);
  gives(any_read, hang_up_is_end, {ev::hang_up}, is::end);
  gives(any_read, on::sockets, {ev::peer_shuts_writing}, is::end);
  gives({"send_file_part_from"}, hang_up_is_end + on::regular + on::dev_null, {ev::hang_up},
        fails(errc::end_of_stream));
  gives(reads + reads_to_end, on::terminal_master, {ev::hang_up}, fails(EIO));
  gives(reads + reads_to_end, on::sockets, {ev::reset}, fails(ECONNRESET));
  gives(reads, on::udp, {ev::refuse}, fails(ECONNREFUSED));
  gives(any_read + names{"read_at", "read_file"}, on::directory, {}, fails(EISDIR));
  gives(read_waits, on::streams, {ev::hang_up}, is::ok);
  gives(read_waits, on::sockets, {ev::peer_shuts_writing}, is::ok);
  gives(read_waits, on::sockets, {ev::reset}, is::ok);
  gives(read_waits, on::udp, {ev::refuse}, is::ok);
}

TEST_CASE("input that has to wait") {
  waits(reads, on::unseekable, {}, {{{ev::rival_is_first, ev::feed}, {is::data}}});
  waits(read_waits, on::unseekable, {}, {{{ev::rival_is_first, ev::feed}, {is::ok}}});
  waits(reads_to_end + names{"read_file"}, on::sockets + on::pipes + on::unopened_fifo, {},
        {{{ev::feed_and_hang_up}, {is::data}}});
  waits(reads, on::unopened_fifo, {}, {{{ev::feed}, {is::data}}});
  waits_partway(reads_to_end + names{"read_file"}, on::sockets + on::pipes, {ev::feed},
                {{{ev::hang_up}, {is::data}}});
}

TEST_CASE("input that waits in a state that poll() reports") {
  waits(reads, on::sockets, {ev::shut_writing}, {{{ev::feed}, {is::data}}});
  waits(read_waits, on::sockets, {ev::shut_writing}, {{{ev::feed}, {is::ok}}});
  waits({"read"}, on::unix_sockets, {ev::peer_shuts_reading}, {{{ev::feed}, {is::data}}});
  waits(reads, on::udp, {ev::queue_error}, {{{ev::feed}, {is::data}}});
}

TEST_CASE("input that ends or fails during the wait") {
  waits({"read"}, on::sockets, {},
        {{{ev::hang_up}, {is::end}},
         {{ev::peer_shuts_writing}, {is::end}},
         {{ev::reset}, {fails(ECONNRESET)}}});
  waits({"read"}, on::pipes, {}, {{{ev::hang_up}, {is::end}}});
  // A terminal gives EIO for the moment between its master's close and the hang-up.
  waits({"read", "read_file"}, on::terminal, {}, {{{ev::hang_up}, {is::end, fails(EIO)}}});
  waits({"read"}, on::terminal_master, {}, {{{ev::hang_up}, {fails(EIO)}}});
  waits(reads, on::udp, {}, {{{ev::refuse}, {fails(ECONNREFUSED)}}});
  waits(read_waits, on::streams, {}, {{{ev::hang_up}, {is::ok}}});
  waits(read_waits, on::udp, {}, {{{ev::refuse}, {is::ok}}});
}

TEST_CASE("output that has room") {
  const kinds sinks = on::regular + on::dev_null + on::dev_zero;
  gives(writes, on::streams + sinks, {}, is::sent);
  gives(plain_writes, on::udp + on::counter, {}, is::sent);
  gives(plain_writes, on::udp, {ev::queue_error}, is::sent);
  gives(writes, on::sockets, {ev::peer_shuts_writing}, is::sent);
  gives(writes, on::tcp, {ev::hang_up}, is::sent);  // TCP cannot tell this from a half-close yet.
  gives(whole_writes + names{"write_all_at"}, sinks, {ev::large_payload}, is::sent);
  gives(single_writes, on::streams, {ev::large_payload}, is::part);
  gives(write_waits, on::unseekable + sinks + on::dev_full, {}, is::ok);
  gives({"write_nothing"}, on::streams + on::counter, {ev::fill}, is::ok);
}

TEST_CASE("output that has failed") {
  gives(writes, on::unix_sockets + on::pipes, {ev::hang_up}, fails(EPIPE));
  gives(writes, on::pipes, {ev::fill, ev::hang_up}, fails(EPIPE));
  gives(writes, on::sockets, {ev::shut_writing}, fails(EPIPE));
  gives(writes, on::sockets, {ev::fill, ev::shut_writing}, fails(EPIPE));
  gives(writes, on::unix_sockets, {ev::peer_shuts_reading}, fails(EPIPE));
  gives(writes, on::unix_sockets, {ev::fill, ev::peer_shuts_reading}, fails(EPIPE));
  gives(writes, on::unix_sockets, {ev::reset}, fails(EPIPE));
  gives(writes, on::tcp, {ev::reset}, fails(ECONNRESET));
  gives(writes, on::terminal, {ev::hang_up}, fails(EIO));
  gives(writes + names{"write_all_at"}, on::dev_full, {}, fails(ENOSPC));
  gives(plain_writes, on::udp, {ev::refuse}, fails(ECONNREFUSED));
  gives(write_waits, on::sockets, {ev::fill, ev::reset}, is::ok);
  gives(write_waits, on::pipes + on::terminal, {ev::fill, ev::hang_up}, is::ok);
}

TEST_CASE("output that has to wait") {
  waits(writes, on::streams, {ev::fill}, {{{ev::rival_is_first, ev::drain}, {is::sent}}});
  waits(plain_writes, on::counter, {ev::fill}, {{{ev::rival_is_first, ev::drain}, {is::sent}}});
  waits(write_waits, on::streams + on::counter, {ev::fill},
        {{{ev::rival_is_first, ev::drain}, {is::ok}}});
}

TEST_CASE("output that waits in a state that poll() reports") {
  const state half_closed{ev::fill, ev::peer_shuts_writing};
  waits({"write", "send_file_to"}, on::sockets, half_closed, {{{ev::drain}, {is::sent}}});
  waits(write_waits, on::sockets, half_closed, {{{ev::drain}, {is::ok}}});
  waits({"write", "send_file_to"}, on::sockets + on::terminals, {ev::feed, ev::fill},
        {{{ev::drain}, {is::sent}}});
}

TEST_CASE("output that fails during the wait") {
  const names some_writes{"write", "write_all_vectored", "send_file_to"};
  waits(some_writes, on::tcp, {ev::fill}, {{{ev::reset}, {fails(ECONNRESET)}}});
  // A Unix socket's two errors are set one after the other.
  waits(some_writes, on::unix_sockets, {ev::fill},
        {{{ev::reset}, {fails(EPIPE), fails(ECONNRESET)}}});
  waits(some_writes, on::pipes, {ev::fill}, {{{ev::hang_up}, {fails(EPIPE)}}});
  waits(some_writes, on::terminal, {ev::fill}, {{{ev::hang_up}, {fails(EIO)}}});
  waits(write_waits, on::sockets + on::pipes + on::terminal, {ev::fill},
        {{{ev::hang_up}, {is::ok}}});
}

TEST_CASE("output that is larger than the room") {
  const state large{ev::large_payload};
  waits_partway(whole_writes, on::streams, large, {{{ev::peer_reads}, {is::sent}}});
  stops_partway({"write_all_counted"}, on::streams, large, {{ev::peer_reads}, {is::sent}});
  stops_partway({"write_all", "write_all_vectored", "send_file_to"}, on::streams, large,
                {{}, {fails(errc::closed)}});
}

TEST_CASE("what only a file can do is refused at once elsewhere") {
  gives({"read_at", "write_all_at"}, on::unseekable, {}, fails(ESPIPE));
  gives({"read_at"}, on::unseekable, {ev::feed}, fails(ESPIPE));
  gives({"write_all_at"}, on::streams + on::counter, {ev::fill}, fails(ESPIPE));
  gives({"sync", "sync_data"}, on::regular, {}, is::ok);
  gives({"sync", "sync_data"}, on::unseekable + on::dev_null + on::dev_full, {}, fails(EINVAL));
  gives({"sync", "sync_data"}, on::streams, {ev::fill}, fails(EINVAL));
  gives({"size"}, on::regular, {ev::feed}, "size 8");
  gives({"size"}, on::unseekable + on::proc + on::dev_null + on::endless, {}, "size 0");
}

TEST_CASE("a descriptor that is open only the other way is refused at once") {
  gives({"write_to_input", "read_from_output"}, on::pipes + on::regular + on::dev_null, {},
        fails(EBADF));
}

TEST_CASE("accepting and connecting") {
  const kinds listeners = on::tcp_listeners + on::unix_listeners;
  const names arrivals{"accept", "free_wait_readable"};
  gives(arrivals, listeners, {ev::feed}, is::ok);
  waits(arrivals, listeners, {}, {{{ev::rival_is_first, ev::feed}, {is::ok}}});
  gives({"connect"}, on::tcp_server + on::unix_server, {}, is::ok);
  gives({"connect"}, on::tcp_server + on::unix_server, {ev::hang_up}, fails(ECONNREFUSED));
  waits({"connect"}, on::tcp_server, {ev::fill}, {{{ev::drain}, {is::ok}}});
  waits({"connect"}, on::unix_server, {ev::fill},
        {{{ev::drain}, {is::ok}}, {{ev::hang_up}, {fails(ECONNREFUSED)}}});
}

TEST_CASE("a connection knows its peer, however it has ended, and even before it was accepted" *
          not_under_emulation("qemu-user lacks SO_PEERNAME")) {
  gives({"accept", "free_wait_readable"}, on::tcp_listeners + on::unix_listeners, {ev::reset},
        is::ok);
  for (const state& each : {state{}, state{ev::reset}, state{ev::shut_writing, ev::hang_up}}) {
    gives({"peer_address"}, on::tcp, each, is::ok);
  }
}

}  // namespace
}  // namespace forkline::testing::matrix
