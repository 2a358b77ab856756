#include <forkline/io/address.hpp>

#include <doctest/doctest.h>
#include <net/if.h>
#include <sys/un.h>

#include <string>
#include <string_view>

using forkline::address;
using namespace std::literals;

TEST_CASE("an address prints as it was parsed") {
  for (const std::string text : {"127.0.0.1:80", "0.0.0.0:0", "[::1]:65535", "[2001:db8::7]:443",
                                 "[::ffff:127.0.0.1]:1", "[fe80::1%3]:80"}) {
    CHECK(address::parse(text).value().to_string() == text);
  }
  const address v6 = address::parse("[0:0::1]:8080").value();
  CHECK(v6.is_v6());
  CHECK(v6.host() == "::1");
  CHECK(v6.port() == 8080);
  CHECK(v6.with_port(9).to_string() == "[::1]:9");
  CHECK(address().to_string() == "0.0.0.0:0");
  CHECK(address::parse("[fe80::1%lo]:80").value().host() ==
        "fe80::1%" + std::to_string(if_nametoindex("lo")));
}

TEST_CASE("a malformed address is refused with an example of a good one") {
  for (const std::string_view text :
       {""sv, ":"sv, ":80"sv, "127.0.0.1"sv, "127.0.0.1:"sv, "127.0.0.1:65536"sv, "127.0.0.1:-1"sv,
        "127.0.0.1:80 "sv, "127.1:80"sv, "localhost:80"sv, "::1:80"sv, "[::1]"sv, "[]:80"sv,
        "[:80"sv, "[127.0.0.1]:80"sv, "[::1%]:80"sv, "[::1%no-such-device]:80"sv,
        "127.0.0.1\0x:80"sv}) {
    CAPTURE(std::string(text));
    const std::error_code error = address::parse(text).error();
    CHECK(error == std::errc::invalid_argument);
    CHECK(error.message().find("127.0.0.1:80") != std::string::npos);
  }
}

TEST_CASE("addresses compare and hash by family, host, scope and port") {
  const auto of = [](const char* text) { return address::parse(text).value(); };
  CHECK(of("[::1]:80") == of("[0::0:1]:80"));
  CHECK(std::hash<address>()(of("[::1]:80")) == std::hash<address>()(of("[0::0:1]:80")));
  CHECK(of("[::1]:80") != of("[::1]:81"));
  CHECK(of("[fe80::1%1]:80") != of("[fe80::1%2]:80"));
  CHECK(of("0.0.0.0:80") != of("[::]:80"));
  CHECK(of("127.0.0.9:80") < of("127.0.0.200:1"));
}

TEST_CASE("an address converts to a sockaddr and back, and refuses a short or foreign one") {
  for (const char* text : {"127.0.0.1:80", "[::1]:80"}) {
    const address original = address::parse(text).value();
    CHECK(address::from_sockaddr(original.data(), original.size()).value() == original);
    CHECK(address::from_sockaddr(original.data(), original.size() - 1).error() ==
          std::errc::invalid_argument);
  }
  sockaddr_un local{};
  local.sun_family = AF_UNIX;
  CHECK(address::from_sockaddr(reinterpret_cast<sockaddr*>(&local), sizeof local).error() ==
        std::errc::address_family_not_supported);
}
