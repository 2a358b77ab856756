// Each operation is a coroutine that shares ownership of the session, so it can outlive the
// tls_stream that it came from.
#include <forkline/io/tls_stream.hpp>
#include <forkline/propagate.hpp>

#include "io/tls/session.hpp"

namespace forkline {
namespace {

using detail::tls_engine;
using detail::tls_session;

template <class T, class Class, class... A>
task<result<T>> holding(std::shared_ptr<tls_session> session,
                        task<result<T>> (Class::*operation)(A...), A... args) {
  if (!session) co_return errc::closed;
  co_return co_await or_end(((*session).*operation)(args...));
}

template <class T>
T ask(tls_session* session, T (tls_engine::*question)() const) {
  return session != nullptr ? session->ask(question) : T();
}

}  // namespace

task<result<tls_stream>> tls_stream::handshake(std::unique_ptr<detail::owned_stream> transport,
                                               std::shared_ptr<const detail::tls_settings> settings,
                                               std::string host) {
  tls_stream stream(std::make_shared<tls_session>(std::move(transport), std::move(settings)));
  co_await propagate(stream.session_->handshake(std::move(host)));
  co_return std::move(stream);
}

tls_stream& tls_stream::operator=(tls_stream&& other) noexcept {
  tls_stream taken(std::move(other));
  session_.swap(taken.session_);
  return *this;
}

tls_stream::~tls_stream() { close(); }

void tls_stream::close() noexcept {
  // The task that this wakes may destroy *this.
  if (const session_ptr session = session_) session->close();
}

task<result<std::size_t>> tls_stream::read(mutable_buffer room) {
  return holding(session_, &tls_session::read, room);
}

task<result<>> tls_stream::wait_readable() {
  return holding(session_, &tls_session::wait_readable);
}

task<result<std::size_t>> tls_stream::write(const_buffer bytes) {
  return holding(session_, &tls_session::write, bytes);
}

task<result<>> tls_stream::write_borrowed(session_ptr session, const_buffer bytes,
                                          std::size_t* written) {
  return holding(std::move(session), &tls_session::write_records, bytes, written);
}

task<result<>> tls_stream::shutdown_write() {
  return holding(session_, &tls_session::shutdown_write);
}

detail::owned_stream* tls_stream::transport() const noexcept {
  return session_ ? &session_->transport() : nullptr;
}

std::string tls_stream::alpn() const { return ask(session_.get(), &tls_engine::alpn); }
std::string tls_stream::version() const { return ask(session_.get(), &tls_engine::version); }
bool tls_stream::is_resumed() const { return ask(session_.get(), &tls_engine::is_resumed); }

std::string tls_stream::server_name() const {
  return ask(session_.get(), &tls_engine::server_name);
}

std::string tls_stream::peer_subject() const {
  return ask(session_.get(), &tls_engine::peer_subject);
}

}  // namespace forkline
