// HTTP/1.1 messages. Requests are parsed by Boost.Beast, whose parser works without Asio's sockets.
#pragma once

#include "conversation.hpp"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <ctime>
#include <string>
#include <string_view>
#include <variant>

namespace servers {

namespace http = boost::beast::http;

using request = http::request<http::string_body>;

struct response {
  http::status status;
  std::string body;
  std::string_view content_type = "text/plain";
  std::string_view more_headers{};  ///< Whole lines, each with its "\r\n".
};

/// This also limits a chunk's header, and the trailers.
inline constexpr std::size_t max_head_bytes = 16 * 1024;
/// Chunk headers count towards this limit.
inline constexpr std::size_t max_body_bytes = 1024 * 1024;

/// The value of the Date header, formatted once a second on each thread.
inline void append_date(std::string& out) {
  thread_local std::time_t formatted_at = 0;
  thread_local std::array<char, 32> text{};
  if (const std::time_t time = std::time(nullptr); time != formatted_at) {
    std::tm parts{};
    std::strftime(text.data(), text.size(), "%a, %d %b %Y %T GMT", gmtime_r(&time, &parts));
    formatted_at = time;
  }
  out += text.data();
}

inline void append_response(std::string& out, const response& answer, bool keep_alive,
                            bool with_body = true) {
  const auto reason = http::obsolete_reason(answer.status);
  out.append("HTTP/1.1 ").append(std::to_string(static_cast<int>(answer.status))).append(" ");
  out.append(reason.data(), reason.size()).append("\r\nDate: ");
  append_date(out);
  out.append("\r\nContent-Length: ").append(std::to_string(answer.body.size()));
  out.append("\r\nContent-Type: ").append(answer.content_type);
  out.append(keep_alive ? "\r\nConnection: keep-alive\r\n" : "\r\nConnection: close\r\n");
  out.append(answer.more_headers).append("\r\n");
  if (with_body) out += answer.body;
}

/// Checks a request's head for things that RFC 9112 forbids but the parser accepts. Returns the
/// error message, or null if it finds none.
inline const char* fault_of(const request& head) {
  if (head.version() == 11 && head.count(http::field::host) != 1) return "one Host is required\n";
  // With any other encoding, a proxy in front of us might disagree about where the body ends.
  const auto encoding = http::field::transfer_encoding;
  const bool is_chunked = head.version() == 11 && boost::beast::iequals(head[encoding], "chunked");
  if (head.count(encoding) > (is_chunked ? 1U : 0U)) return "unsupported Transfer-Encoding\n";
  return nullptr;
}

/// Reads the rest of the current request. If it is invalid, yields an error response instead, after
/// which the connection must be closed.
template <class Stream>
forkline::task<std::variant<request, response>> read_request(conversation<Stream>& client) {
  http::request_parser<http::string_body> parser;
  // The parser's own limits do not cover chunk headers, or a head that arrives in pieces, so `room`
  // counts the bytes as well.
  parser.header_limit(max_head_bytes);
  parser.body_limit(max_body_bytes);
  std::size_t room = max_head_bytes;

  while (!parser.is_done()) {
    const bool is_in_head = !parser.is_header_done();
    // The parser consumes a body in pieces, but needs a chunk's header or the trailers all at once.
    const std::size_t window = std::min(room, max_head_bytes);
    const std::string_view input = client.input().substr(0, window);
    boost::beast::error_code error = http::error::need_more;
    if (!input.empty()) {
      const std::size_t used = parser.put(boost::asio::buffer(input.data(), input.size()), error);
      client.consume(used);
      room -= used;
    }

    if (error == http::error::need_more && input.size() < window) {
      const auto added = co_await client.read_more();
      if (added) continue;
      const bool is_late = added.error() == forkline::errc::timed_out;
      co_return response{is_late ? http::status::request_timeout : http::status::bad_request,
                         "the request was not completed\n"};
    }
    const bool is_in_fields = is_in_head || window == max_head_bytes;
    if (error == http::error::header_limit || (error == http::error::need_more && is_in_fields)) {
      co_return response{http::status::request_header_fields_too_large, "the limit is 16 KiB\n"};
    }
    if (error == http::error::body_limit || error == http::error::need_more) {
      co_return response{http::status::payload_too_large, "the limit is 1 MiB\n"};
    }
    if (error) co_return response{http::status::bad_request, error.message() + '\n'};

    if (is_in_head && parser.is_header_done()) {
      const request& head = parser.get();
      if (const char* fault = fault_of(head)) co_return response{http::status::bad_request, fault};
      if (head.version() == 11 &&
          boost::beast::iequals(head[http::field::expect], "100-continue")) {
        client.replies += "HTTP/1.1 100 Continue\r\n\r\n";
      }
      room = max_body_bytes;
    }
  }
  co_return parser.release();
}

}  // namespace servers
