// The transfers of one curl_client, and the task that drives them.
//
// Only that task calls libcurl, and it holds no lock while it does. Everyone else leaves a request
// on a transfer, under the lock, and wakes it. So starting or cancelling a transfer never waits for
// libcurl, and the users' callbacks may call the client.
//
// The task exists exactly while `transfers_` is not empty, so an idle client does not keep a
// runtime from terminating. Whoever adds the first transfer spawns it. Only the task removes
// transfers, and it ends when it has removed the last. It is shielded, because a shielded transfer
// must go on after shutdown_now(). The others are cancelled through their own tasks.
//
// Each transfer's task keeps the driver alive, and the driving task does not. So the multi handle
// is gone as soon as the client and the last await are.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/event.hpp>
#include <forkline/interop/callback.hpp>
#include <forkline/interop/detail/curl/multi.hpp>
#include <forkline/io/async_fd.hpp>
#include <forkline/runtime_handle.hpp>
#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_any.hpp>

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <system_error>
#include <unordered_map>
#include <utility>

namespace forkline::detail {

class curl_driver {
public:
  /// The bits of a transfer's `requests`.
  enum request : unsigned { to_start = 1, to_resume = 2, to_cancel = 4, to_close = 8 };

  explicit curl_driver(const std::function<void(CURLM*)>& configure) : multi_(configure) {}

  static task<result<>> perform(std::shared_ptr<curl_driver> self, CURL* easy) {
    if (easy == nullptr) throw_usage_error("curl_client::perform() was given a null handle");
    if (in_simulation()) {
      throw_usage_error(
          "curl_client cannot be used in a simulation, because libcurl uses the real network and "
          "clock: give the simulated code a fake in its place");
    }
    transfer own(easy);
    const auto start = [&](completer<> done) {
      self->submit(own, std::move(done));
      return [&] { self->ask(easy, to_cancel); };
    };
    co_await or_end(await_callback(start, "a libcurl transfer"));
    if (own.outcome == curl_code(CURLM_ADDED_ALREADY)) refuse_busy_handle();
    co_return *own.outcome;
  }

  /// Does nothing if `easy` has no transfer here.
  void ask(CURL* easy, request what) noexcept {
    const std::lock_guard guard(mutex_);
    if (const auto found = transfers_.find(easy); found != transfers_.end()) {
      post(*found->second, what);
    }
  }

  void close() noexcept {
    const std::lock_guard guard(mutex_);
    is_closed_ = true;
    for (const auto& [easy, each] : transfers_) post(*each, to_close);
  }

private:
  struct transfer {
    explicit transfer(CURL* handle) noexcept : easy(handle) {}

    CURL* const easy;
    // Guarded by mutex_. It is in requested_ while it has requests.
    unsigned requests = 0;
    list_link<transfer> in_requested{};
    // The driving task only, from submit() until it uses `done`.
    completer<> done;
    bool is_added = false;
    bool has_ended = false;
    std::optional<std::error_code> outcome;  // Nothing if it was cancelled.
    list_link<transfer> in_ended{};
  };

  [[noreturn]] static void refuse_busy_handle() {
    throw_usage_error(
        "this libcurl handle is in a transfer already: await that first, or use "
        "curl_easy_duphandle() for another");
  }

  void submit(transfer& fresh, completer<> done) {
    const std::lock_guard guard(mutex_);
    if (is_closed_) {
      fresh.outcome = errc::closed;
      return done.set_value();
    }
    if (!transfers_.emplace(fresh.easy, &fresh).second) refuse_busy_handle();
    try {
      if (transfers_.size() == 1) spawn(shield(drive()));  // This only queues it.
    } catch (...) {
      transfers_.clear();
      throw;
    }
    fresh.done = std::move(done);
    post(fresh, to_start);
  }

  /// The caller holds the lock.
  void post(transfer& target, request what) noexcept {
    if (target.requests == 0) requested_.push_back(target);
    target.requests |= what;
    has_requests_.set();
  }

  task<> drive() {
    std::error_code failure = join_runtime();
    while (take_turn(failure)) {
      if (multi_.due() <= now()) {
        co_await yield();
        continue;
      }
      const auto woken = co_await when_any(sockets_.wait_readable(), has_requests_.wait(),
                                           sleep_until(multi_.due()));
      if (const auto& readable = std::get<0>(woken)) failure = readable->error();
    }
  }

  /// An async_fd belongs to one runtime, but a client may outlive that and be used in another.
  std::error_code join_runtime() noexcept {
    runtime_handle current = runtime_handle::current();
    if (current == runtime_) return {};
    result<async_fd> borrowed = async_fd::borrow(multi_.epoll_fd());
    if (!borrowed) return borrowed.error();
    sockets_ = *std::move(borrowed);
    runtime_ = std::move(current);
    return {};
  }

  /// Returns false if no transfer is left, and *this may then be gone. It clears `failure`, which
  /// ends every transfer.
  bool take_turn(std::error_code& failure) noexcept {
    for (int served = 0; served < curl_multi::batch_size && serve_request();) ++served;
    if (!failure) failure = multi_.advance();
    collect_finished();
    if (failure) end_all(std::exchange(failure, {}));
    return deliver_ended();
  }

  /// Returns false if there was no request.
  bool serve_request() noexcept {
    std::unique_lock guard(mutex_);
    transfer* const next = requested_.pop_front();
    if (requested_.empty()) has_requests_.reset();
    if (next == nullptr) return false;
    const unsigned requests = std::exchange(next->requests, 0U);
    guard.unlock();

    if (next->has_ended) return true;
    if ((requests & to_cancel) != 0) {
      stop(*next, std::nullopt);
    } else if ((requests & to_close) != 0) {
      stop(*next, errc::closed);
    } else if ((requests & to_start) != 0) {
      const CURLMcode status = multi_.add(next->easy);
      next->is_added = status == CURLM_OK;
      if (!next->is_added) end(*next, curl_code(status));
    } else {
      // A bad argument only means that the transfer has no connection yet, and so is not paused.
      const CURLcode status = curl_easy_pause(next->easy, CURLPAUSE_CONT);
      if (status != CURLE_OK && status != CURLE_BAD_FUNCTION_ARGUMENT)
        stop(*next, curl_code(status));
    }
    return true;
  }

  /// Reads all messages before any of their handles is removed, because a removal searches them.
  void collect_finished() noexcept {
    int left = 0;
    while (const CURLMsg* const message = curl_multi_info_read(multi_.get(), &left)) {
      const std::lock_guard guard(mutex_);
      const auto found = transfers_.find(message->easy_handle);
      if (message->msg == CURLMSG_DONE && found != transfers_.end()) {
        end(*found->second, curl_code(message->data.result));
      }
    }
  }

  void end_all(std::error_code failure) noexcept {
    const std::lock_guard guard(mutex_);
    for (const auto& [easy, each] : transfers_) end(*each, failure);
  }

  /// The first outcome counts.
  void end(transfer& target, std::optional<std::error_code> outcome) noexcept {
    if (std::exchange(target.has_ended, true)) return;
    target.outcome = outcome;
    ended_.push_back(target);
  }

  /// Ends a transfer before libcurl can do more for it.
  void stop(transfer& target, std::optional<std::error_code> outcome) noexcept {
    end(target, outcome);
    remove(target);
  }

  void remove(transfer& target) noexcept {
    if (std::exchange(target.is_added, false)) curl_multi_remove_handle(multi_.get(), target.easy);
  }

  /// Returns what take_turn() does.
  bool deliver_ended() noexcept {
    if (ended_.empty()) return true;
    auto ended = std::move(ended_);
    for (transfer* each = ended.front(); each != nullptr; each = ended.after(*each)) remove(*each);
    std::unique_lock guard(mutex_);
    for (transfer* each = ended.front(); each != nullptr; each = ended.after(*each)) {
      if (each->requests != 0) requested_.remove(*each);
      transfers_.erase(each->easy);
    }
    const bool has_transfers = !transfers_.empty();
    guard.unlock();  // If there are none, the next driving task may start from here on.
    while (transfer* const each = ended.pop_front()) {
      each->outcome ? each->done.set_value() : each->done.set_cancelled();
    }
    return has_transfers;
  }

  // The driving task only.
  curl_multi multi_;
  async_fd sockets_;        // The epoll set of multi_.
  runtime_handle runtime_;  // The owner of sockets_.
  intrusive_list<transfer, &transfer::in_ended> ended_;

  std::mutex mutex_;  // Guards the rest.
  std::unordered_map<CURL*, transfer*> transfers_;
  intrusive_list<transfer, &transfer::in_requested> requested_;
  event has_requests_;
  bool is_closed_ = false;
};

}  // namespace forkline::detail
