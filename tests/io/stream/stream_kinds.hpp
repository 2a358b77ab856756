// Every kind of stream behind one interface, so that each test of their contract is compiled once.
#pragma once

#include <forkline/forkline.hpp>

#include "tests/io/support.hpp"
#if FORKLINE_HAS_TLS
#include "tests/io/tls/certificates.hpp"
#endif

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

namespace forkline::testing {

/// A writing end and the reading end that it leads to. Far fewer than `too_many_bytes` fit between.
class stream_link {
public:
  stream_link() = default;
  stream_link(const stream_link&) = delete;
  stream_link& operator=(const stream_link&) = delete;
  virtual ~stream_link() = default;

  virtual task<result<std::size_t>> write(const_buffer bytes) = 0;
  virtual task<result<>> write_all(const_buffer bytes) = 0;
  virtual task<result<>> write_all(const_buffer bytes, std::size_t& written) = 0;
  virtual task<result<>> shutdown_write() = 0;
  virtual task<result<std::size_t>> read(mutable_buffer room) = 0;
  virtual void close_writer() = 0;
  virtual void close_reader() = 0;
};

/// The writing end is used through a Layer, which is made from a reference to it.
template <class Writer, class Reader, class Layer>
class stream_link_of final : public stream_link {
public:
  explicit stream_link_of(std::pair<Reader, Writer> ends)
      : reader_(std::move(ends.first)), writer_(std::move(ends.second)), layer_(writer_) {}

  task<result<std::size_t>> write(const_buffer bytes) override {
    co_return co_await or_end(layer_.write(bytes));
  }
  task<result<>> write_all(const_buffer bytes) override {
    co_return co_await or_end(layer_.write_all(bytes));
  }
  task<result<>> write_all(const_buffer bytes, std::size_t& written) override {
    co_return co_await or_end(layer_.write_all(bytes, written));
  }
  task<result<>> shutdown_write() override { return forkline::shutdown_write(layer_); }
  task<result<std::size_t>> read(mutable_buffer room) override {
    co_return co_await or_end(reader_.read(room));
  }
  void close_writer() override { writer_.close(); }
  void close_reader() override { reader_.close(); }

private:
  Reader reader_;
  Writer writer_;
  Layer layer_;
};

/// A stream of a user's own.
class passes_on : public writable_base<passes_on> {
public:
  explicit passes_on(tcp_stream& stream) noexcept : stream_(stream) {}

  auto write_some(const_buffer bytes) { return stream_.write(bytes); }
  result<> shutdown_write() { return stream_.shutdown_write(); }

private:
  tcp_stream& stream_;
};

template <class Stream>
using both_ends = std::pair<Stream, Stream>;

template <class Layer = void, class Reader, class Writer>
std::unique_ptr<stream_link> link_of(std::pair<Reader, Writer> ends) {
  using layer = std::conditional_t<std::is_void_v<Layer>, Writer&, Layer>;
  return std::make_unique<stream_link_of<Writer, Reader, layer>>(std::move(ends));
}

inline both_ends<tcp_stream> tcp_ends() {
  connection link;
  link.shrink_buffers();
  return {std::move(link.far), std::move(link.near)};
}

inline both_ends<unix_stream> unix_ends() {
  both_ends<unix_stream> ends = unix_stream::pair().value();
  ends.second.set_send_buffer_size(32768).value();
  return ends;
}

inline both_ends<memory_stream> memory_ends() { return memory_stream::pair({.capacity = 10'000}); }

template <class Stream>
both_ends<any_stream> erased(both_ends<Stream> ends) {
  return {std::move(ends.first), std::move(ends.second)};
}

using link_task = task<std::unique_ptr<stream_link>>;

inline link_task ready(std::unique_ptr<stream_link> link) { co_return link; }

#if FORKLINE_HAS_TLS
using tls_wrapper = std::unique_ptr<stream_link> (*)(both_ends<tls_stream>);

inline link_task shake_hands(task<result<tls_stream>> server, task<result<tls_stream>> client,
                             tls_wrapper wrap) {
  auto ends = co_await when_all(std::move(server), std::move(client));
  co_return wrap({std::move(std::get<0>(ends)).value(), std::move(std::get<1>(ends)).value()});
}

template <class Stream>
link_task secured(both_ends<Stream> ends, tls_wrapper wrap = link_of<void>) {
  static const tls_server_context server = tls_server_context::create(local_server()).value();
  static const tls_client_context client = tls_client_context::create(trusting_client()).value();
  return shake_hands(tls_stream::accept(std::move(ends.first), server),
                     tls_stream::connect(std::move(ends.second), client, "localhost"), wrap);
}
#endif

struct stream_kind {
  const char* name;
  link_task (*make)();  // Call it in a task, so that a simulation can provide the streams.
};

inline std::vector<stream_kind> stream_kinds() {
  return {
      {"tcp_stream", [] { return ready(link_of(tcp_ends())); }},
      {"unix_stream", [] { return ready(link_of(unix_ends())); }},
      {"pipe", [] { return ready(link_of(make_pipe().value())); }},
      {"memory_stream", [] { return ready(link_of(memory_ends())); }},
      {"writable_base", [] { return ready(link_of<passes_on>(tcp_ends())); }},
      {"buffered_writer", [] { return ready(link_of<buffered_writer<unix_stream>>(unix_ends())); }},
      {"any_stream of TCP", [] { return ready(link_of(erased(tcp_ends()))); }},
      {"any_stream of memory", [] { return ready(link_of(erased(memory_ends()))); }},
#if FORKLINE_HAS_TLS
      {"TLS over TCP", [] { return secured(tcp_ends()); }},
      {"TLS over any_stream", [] { return secured(erased(memory_ends())); }},
      {"any_stream of TLS",
       [] {
         return secured(tcp_ends(), [](both_ends<tls_stream> ends) {
           return link_of(erased(std::move(ends)));
         });
       }},
      {"buffered_writer over TLS",
       [] { return secured(unix_ends(), link_of<buffered_writer<tls_stream>>); }},
#endif
  };
}

}  // namespace forkline::testing
