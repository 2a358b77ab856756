// The settings of a simulation's hosts, links and disks, and of the faults that chaos() injects.
//
// A probability is from 0 to 1, and a span is not negative. Any other value is a `usage_error`.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/unbounded.hpp>

#include <chrono>
#include <cstddef>
#include <string>

namespace forkline::simulated {

/// How packets travel from one host to another. A host's link to itself has no latency by default,
/// and also sets `buffer_size` and `short_transfers` for its pipes and Unix sockets.
struct link_options {
  duration latency = std::chrono::milliseconds(1);
  /// Each packet may take up to this much longer, so datagrams can overtake each other.
  duration jitter = {};
  std::size_t bytes_per_second = unbounded;
  /// How many bytes a stream holds in this direction before its writer has to wait.
  std::size_t buffer_size = std::size_t{256} << 10;
  /// The probability that a packet is lost. TCP sends it again later.
  double loss = 0;
  /// The probability that a datagram arrives twice.
  double duplication = 0;
  /// The probability that a read or write of a stream transfers fewer bytes than it could.
  double short_transfers = 0;
  /// The probability that a write resets its TCP connection.
  double resets = 0;
};

struct disk_options {
  /// The most bytes that all files together may hold. A write beyond that fails with ENOSPC.
  std::size_t capacity = unbounded;
  /// How long a write takes.
  duration write_latency = std::chrono::microseconds(50);
  /// How long sync() and sync_data() take. The data is safe only when they end.
  duration sync_latency = std::chrono::milliseconds(2);
  /// The probability that a read, a write, a sync or a change of names fails with EIO.
  double errors = 0;
};

struct host_options {
  /// What resolve() and the story call the host. It consists of letters, digits, '-', '_' and '.'.
  std::string name;
  /// A numeric IPv4 or IPv6 address, without a port. By default it is a free one in 10.0.0.0/8.
  std::string address = {};
  /// How far this host's now() is ahead of the test's. It is from -24 hours to a year.
  duration clock_offset = {};
  disk_options disk = {};
  /// The probability that a resolve() on this host fails with `resolve_errc::try_again`.
  double lookup_failures = 0;
  /// If set, chaos() neither crashes this host nor makes its disk fail. Use it for a client.
  bool is_reliable = false;
};

struct chaos_options {
  /// How long faults go on.
  duration length = std::chrono::seconds(10);
  /// A crash, a partition or a full disk lasts for up to this long. Choose it to be several times
  /// as long as the timeouts of the code under test. It is at least 1 µs.
  duration longest_outage = std::chrono::seconds(2);

  // The kinds of fault that the seed may choose from.

  bool crashes = true;
  /// Links are cut in one direction or in both.
  bool partitions = true;
  /// Packets are delayed, lost and repeated, transfers are short, and connections are reset.
  bool network_faults = true;
  bool lookup_failures = true;
  /// Calls fail with EIO, and disks are full for a while.
  bool disk_faults = true;
};

}  // namespace forkline::simulated
