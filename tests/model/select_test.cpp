// Checks that the cases of a select share one choice, on real channels and a real semaphore.
#include "tests/model/check.hpp"

#include <forkline/channel.hpp>
#include <forkline/detail/sync/semaphore_core.hpp>

#include <memory>
#include <optional>

namespace forkline::detail {
namespace {

using model::access;
using model::require;

struct blocking_choice : choice {
  model::waker decided;
};

template <class Request>
class blocking_case : public Request {
public:
  template <class... A>
  blocking_case(blocking_choice& owner, case_number number, A&&... arguments)
      : Request(std::forward<A>(arguments)...), owner_(&owner) {
    this->become_case(number);
  }

private:
  choice* shared_choice() const noexcept override { return owner_; }
  void on_notified() noexcept override { owner_->decided.wake(); }

  blocking_choice* owner_;
};

struct channel_case final : blocking_case<channel_request> {
  using blocking_case::blocking_case;
  using channel_request::recv_or_queue;
  using channel_request::send_or_queue;
  using channel_request::withdraw;
};
struct permit_case final : blocking_case<semaphore_core::request> {
  using blocking_case::blocking_case;
};

/// Three threads each select between sending and receiving on one rendezvous channel, and acquiring
/// the one permit. Some cancel their select.
class racing_selects {
public:
  racing_selects() {
    {
      const model::thread first([this] { select_once(0); });
      const model::thread second([this] { select_once(1); });
      select_once(2);
    }
    require(sent_ == received_ && semaphore_.try_acquire(1));
  }

private:
  enum : case_number { sends = 1, receives, acquires, is_cancelled };

  /// It is on the heap, so that the checker sees any access after the select has completed.
  struct cases {
    cases(channel_core& channel, int offered)
        : offer(offered),
          send(shared, sends, channel, &offer),
          recv(shared, receives, channel, &value),
          acquire(shared, acquires, 1) {}

    int offer;
    std::optional<int> value;
    blocking_choice shared;
    channel_case send;
    channel_case recv;
    permit_case acquire;
  };

  void select_once(int self) {
    const auto mine = std::make_unique<cases>(ends_.first.core(), self);
    const bool has_won = mine->send.send_or_queue() || mine->recv.recv_or_queue() ||
                         semaphore_.acquire_or_queue(mine->acquire);
    if (!has_won && !(model::choose(3) == 0 && case_id{&mine->shared, is_cancelled}.try_win())) {
      mine->shared.decided.wait();
    }
    const case_number winner = mine->shared.winner;
    if (winner != sends) static_cast<void>(mine->send.withdraw());
    if (winner != receives) static_cast<void>(mine->recv.withdraw());
    if (winner != acquires) static_cast<void>(semaphore_core::withdraw(&semaphore_, mine->acquire));

    require(mine->value.has_value() == (winner == receives) && mine->value != self);
    if (winner == sends) sent_.fetch_add(1 << self, std::memory_order_relaxed);
    if (winner == receives) received_.fetch_add(1 << *mine->value, std::memory_order_relaxed);
    if (winner == acquires) {
      ++holders_;
      semaphore_.release(1);
    }
  }

  std::pair<channel_end, channel_end> ends_ = channel_end::make(traits_of<int>, 0);
  semaphore_core semaphore_{1};
  int holders_ = 0;  // Not atomic, so the checker reports a race if two hold the permit.
  model::atomic<int> sent_;
  model::atomic<int> received_;
};

void race_three_selects() { const racing_selects run; }

TEST_CASE("select: one case takes effect, and no source touches a case that was withdrawn") {
  model::check(20'000, race_three_selects);
  model::check_catches(race_three_selects, {{"::take_out(", access::update},
                                            {"wait_queue::withdraw(", access::update}});
}

}  // namespace
}  // namespace forkline::detail
