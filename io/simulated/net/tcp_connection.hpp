// One end of a simulated TCP connection. tcp_connection.cpp has the calls that its socket makes,
// and tcp_protocol.cpp the packets and the timers.
//
// The two ends are one allocation, and each can see the other. That makes a message cost one entry
// of the agenda, and an idle connection none, so that a deadlock is still found:
// - Written bytes stay in the writer's queue until they are read. A packet carries only positions.
// - An acknowledgement takes no time, and is lost only if its link is cut.
// - A timer is set only once it is known to be needed: when a packet has been lost, when a link is
//   cut, or when the peer has vanished. It fires when Linux's would.
#pragma once

#include "io/simulated/net/ip_socket.hpp"
#include "io/simulated/net/stream_buffer.hpp"

#include <cstdint>
#include <list>
#include <memory>

namespace forkline::detail {

class tcp_connection {
public:
  /// Starts to connect, and returns the client's end. Its events go to `client`.
  [[nodiscard]] static std::shared_ptr<tcp_connection> connect(host_stack& stack, const flow& ends,
                                                               const simulated_socket& client);

  [[nodiscard]] const flow& ends() const noexcept { return ends_; }
  /// From now on, events go to `socket`, until close() or detach().
  void attach(const open_file& socket) noexcept { socket_ = &socket; }
  void detach() noexcept { socket_ = nullptr; }
  [[nodiscard]] const socket_options& options() const noexcept { return options_; }
  void set_options(const socket_options& options);

  /// Carries out a connect, a read, a write or a wait, as open_file::perform() does.
  [[nodiscard]] std::int64_t perform(const io_request& request);
  [[nodiscard]] result<> shutdown_write();
  /// What has been written is still sent, unless this resets the connection.
  void close();
  /// Tells the peer to fail with ECONNRESET, and ends.
  void abort(int error = 0);
  /// Ends without a word to the peer, as in a crash.
  void vanish(int error = 0);
  /// The host's route to some peer has been cut.
  void note_cut(const route& path);

private:
  enum class phase : std::uint8_t {
    unborn,  // The server's end, until the last packet of the handshake arrives.
    connecting,
    open,
    ended,
  };

  struct packet {
    enum class kind : std::uint8_t { syn, syn_ack, data, reset };

    /// An answer that is lost is not sent again. The peer has to ask again.
    [[nodiscard]] bool is_answer() const noexcept {
      return type == kind::syn_ack || type == kind::reset;
    }

    kind type;
    duration asked_at;  // When it was sent or, for an answer, when the question was.
    // These are positions in the stream, in which a FIN counts as one byte.
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
    std::uint64_t acknowledged = 0;
  };

  [[nodiscard]] std::int64_t read(const io_request& request);
  [[nodiscard]] std::int64_t write(const io_request& request);
  /// Returns how much may be written now. If that is nothing, an event will follow.
  [[nodiscard]] std::size_t room();
  [[nodiscard]] std::size_t readable_bytes() const noexcept;
  [[nodiscard]] bool has_received_fin() const noexcept;
  [[nodiscard]] std::uint64_t end_of_stream() const noexcept;
  void finish_writing();

  void begin(phase first);
  /// Gives `error` to the next call of the socket.
  void end(int error);
  void notify(ready_events events) const noexcept;
  void wake_writer() noexcept;
  void tell(const char* before, const char* after = "") const;
  [[nodiscard]] simulator& sim() const noexcept { return stack_->host.surroundings().sim(); }
  [[nodiscard]] std::shared_ptr<tcp_connection> share() { return {both_ends_.lock(), this}; }

  // Sending.
  void send_syn();
  /// Sends all from `position` on, in at least one packet.
  void send_from(std::uint64_t position);
  void send(const packet& sent);
  [[nodiscard]] packet_label label_of(const packet& sent) const noexcept;
  void land(const packet& sent, const passage& journey);
  void lose(const packet& sent);

  // Receiving.
  void receive(const packet& got);
  void receive_data(const packet& got);
  /// Joins the listener's backlog. Otherwise it refuses or drops the packet, and returns false.
  [[nodiscard]] bool find_listener(const packet& got);
  void acknowledge(std::uint64_t position);

  // Timers.
  [[nodiscard]] bool is_in_touch() const noexcept;
  [[nodiscard]] bool awaits_answer() const noexcept;
  /// Sets the timers that would notice a peer that no longer answers.
  void suspect_peer();
  [[nodiscard]] duration gives_up_at() const noexcept;
  void retry_later(duration asked_at);
  void retry();
  void keep_alive();
  /// Calls `action` at `due`, unless `timer` has changed or the connection has ended by then.
  void set_timer(std::uint64_t& timer, duration due, void (tcp_connection::*action)());

  std::weak_ptr<void> both_ends_;
  tcp_connection* peer_ = nullptr;
  host_stack* stack_ = nullptr;  // For the server's end, it is null until a host has the address.
  route* route_ = nullptr;
  flow ends_;
  socket_options options_;
  const open_file* socket_ = nullptr;
  std::list<std::shared_ptr<tcp_connection>>::iterator entry_;  // In host_stack::connections.

  phase phase_ = phase::unborn;
  int error_ = 0;
  bool is_closed_ = false;
  bool has_sent_fin_ = false;
  bool is_orderly_ = false;  // It has ended after the peer acknowledged its FIN.

  stream_buffer written_;
  std::uint64_t acknowledged_ = 0;
  std::uint64_t known_read_ = 0;  // How much the peer had read when it was last heard.
  std::uint64_t received_ = 0;    // Of the peer's stream.
  bool is_full_ = false;          // The socket waits for room.
  bool has_gap_ = false;          // Data was lost, so later data waits for the retransmission.

  unsigned packets_in_flight_ = 0;
  duration last_arrival_;
  duration last_heard_;

  // A timer is the number of its entry in the agenda, or 0 if it is not set.
  std::uint64_t timers_set_ = 0;
  std::uint64_t retry_timer_ = 0;
  std::uint64_t keep_alive_timer_ = 0;
  unsigned retries_ = 0;
  duration failing_since_;
  int probes_ = 0;
};

}  // namespace forkline::detail
