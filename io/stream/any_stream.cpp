// Each operation is a coroutine that shares ownership of the state, so it can outlive the
// any_stream that it came from. The rules of a stream are enforced here as well as inside, because
// the concept cannot make a user's stream keep them.
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/any_stream.hpp>
#include <forkline/io/writable_base.hpp>
#include <forkline/propagate.hpp>

#include <atomic>

namespace forkline {

struct any_stream::state {
  explicit state(std::unique_ptr<detail::owned_stream> owned) noexcept : stream(std::move(owned)) {}

  const std::unique_ptr<detail::owned_stream> stream;
  detail::exclusive_use reader;
  detail::write_state writer;
  std::atomic<bool> is_closed{false};
};

any_stream::state_ptr any_stream::share(std::unique_ptr<detail::owned_stream> stream) {
  return std::make_shared<state>(std::move(stream));
}

any_stream& any_stream::operator=(any_stream&& other) noexcept {
  any_stream taken(std::move(other));
  state_.swap(taken.state_);
  return *this;
}

void any_stream::close() noexcept {
  const state_ptr shared = state_;  // The task that this wakes may destroy *this.
  if (shared && !shared->is_closed.exchange(true)) shared->stream->close();
}

detail::owned_stream* any_stream::inside() const noexcept {
  return state_ ? state_->stream.get() : nullptr;
}

detail::transfer any_stream::read_from(state_ptr shared, mutable_buffer room) {
  co_await or_end(detail::cancellation_point());
  if (!shared || shared->is_closed) co_return errc::closed;
  const detail::exclusive_use::guard claim(
      shared->reader,
      "two tasks are reading one any_stream at once: let one task read, and pass on what it finds "
      "through a channel");
  co_return co_await or_end(shared->stream->source()(room));
}

detail::transfer any_stream::write_to(state_ptr shared, const_buffer bytes) {
  co_await or_end(detail::cancellation_point());
  if (!shared || shared->is_closed) co_return errc::closed;
  co_return co_await or_end(shared->writer.write(shared->stream->sink(), bytes));
}

task<result<>> any_stream::write_borrowed(state_ptr shared, const_buffer bytes,
                                          std::size_t* written) {
  co_await or_end(detail::cancellation_point());
  if (!shared || shared->is_closed) co_return errc::closed;
  co_return co_await or_end(shared->writer.write_all(shared->stream->sink(), bytes, written));
}

task<result<>> any_stream::shut_down(state_ptr shared) {
  if (!shared || shared->is_closed) co_return errc::closed;
  co_return co_await or_end(shared->stream->shutdown_write());
}

}  // namespace forkline
