// Sending and receiving many datagrams at once.
#include <array>
#include <optional>

#include "api.hpp"

static_assert(std::same_as<decltype(fl::udp_socket::max_batch), const std::size_t>);

namespace {

fl::task<> many_datagrams() {
  fl::udp_socket socket = fl::udp_socket::bind("127.0.0.1:0").value();
  const fl::address self = socket.local_address().value();
  socket.connect(self).value();
  const std::vector<fl::outgoing_datagram> outgoing{{.bytes = "a", .peer = self},
                                                    {.bytes = "b", .peer = std::nullopt}};
  const fl::result<std::size_t> sent = co_await socket.send_many(outgoing);
  CHECK(sent.value() == 2);

  std::array<char, 1> byte{};
  const std::array<fl::mutable_buffer, 1> rooms{byte};
  std::array<fl::datagram, 1> received;
  const fl::result<std::size_t> stored = co_await socket.recv_many(rooms, received);
  CHECK((stored.value() == 1 && received[0].sender == self && byte[0] == 'a'));
}

}  // namespace

TEST_CASE("many datagrams at once") { fl::run(many_datagrams); }
