// Random trees of forks, races, scopes, timeouts, shields and cancellations, whose leaves use one
// channel. The seed fixes the tree; on real workers the schedule varies as well.
#include <forkline/channel.hpp>
#include <forkline/scope.hpp>
#include <forkline/shield.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <random>
#include <utility>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;
using message = std::unique_ptr<int>;

class ledger {
public:
  void add(int entry) {
    const std::lock_guard guard(mutex_);
    entries_.push_back(entry);
  }
  std::vector<int> sorted() {
    const std::lock_guard guard(mutex_);
    std::ranges::sort(entries_);
    return entries_;
  }

private:
  std::mutex mutex_;
  std::vector<int> entries_;
};

struct world {
  explicit world(std::size_t capacity) : channel(make_channel<message>(capacity)) {}

  std::pair<sender<message>, receiver<message>> channel;
  counter next_message = 0;
  ledger sent;
  ledger received;
  counter cleanups_owed = 0;
};

struct planted : std::runtime_error {
  planted() : runtime_error("planted") {}
};

struct node {
  world& shared;
  std::uint32_t seed;
  int depth;
  tracked frame;  // Counts in the parent, from the call until the frame is destroyed.
};

task<int> grow(node self);

/// Decides what one node does. Each node has its own random generator, so the tree does not depend
/// on the schedule.
class behaviour {
public:
  explicit behaviour(const node& self)
      : shared_(self.shared), random_(self.seed), depth_(self.depth) {}
  behaviour(const behaviour&) = delete;
  /// Fails if a child outlives its parent or is destroyed twice. It avoids CHECK_MESSAGE, which is
  /// not thread-safe during unwinding.
  ~behaviour() { CHECK(children_ == 0); }

  task<int> choose() {
    constexpr std::array leaves{&behaviour::nap,  &behaviour::send,    &behaviour::receive,
                                &behaviour::send, &behaviour::receive, &behaviour::fail_or_yield};
    constexpr std::array branches{&behaviour::fork,   &behaviour::fork_many, &behaviour::race,
                                  &behaviour::limit,  &behaviour::group,     &behaviour::own,
                                  &behaviour::tidy_up};
    const bool is_leaf = depth_ == 0 || below(8) == 0;
    return (this->*(is_leaf ? leaves[below(leaves.size())] : branches[below(branches.size())]))();
  }

private:
  std::size_t below(std::size_t bound) { return random_() % bound; }
  std::chrono::microseconds moment() { return std::chrono::microseconds(below(400)); }

  task<int> child() {
    node next{shared_, static_cast<std::uint32_t>(below(1U << 30U)), depth_ - 1,
              tracked(children_)};
    // The seed is scrambled, because otherwise the child's generator would repeat this one's
    // sequence.
    next.seed = (next.seed ^ (next.seed >> 15U)) * 0x9E3779B9U;
    return grow(next);
  }

  task<int> nap() {
    co_await sleep_for(moment());
    co_return 0;
  }

  task<int> fail_or_yield() {
    co_await yield();
    if (below(2) == 0) throw planted();
    co_return 0;
  }

  task<int> send() {
    const int id = shared_.next_message++;
    message value = std::make_unique<int>(id);
    const result<> sent = co_await timeout(moment(), shared_.channel.first.send(std::move(value)));
    if (sent) shared_.sent.add(id);
    co_return 0;
  }

  task<int> receive() {
    const receiver<message>& in = shared_.channel.second;
    const auto [first, second, slept] =
        co_await when_any(in.recv(), in.recv(), sleep_for(moment()));
    if (first) shared_.received.add(*first->value());
    if (second) shared_.received.add(*second->value());
    co_return 0;
  }

  task<int> fork() {
    task<int> first = child();
    co_await when_all(std::move(first), child());
    co_return 0;
  }

  task<int> fork_many() {
    std::vector<task<int>> branches(below(5));
    for (task<int>& branch : branches) branch = child();
    co_await when_all(std::move(branches));
    co_return 0;
  }

  task<int> race() {
    task<int> first = child();
    co_await when_any(std::move(first), child());
    co_return 0;
  }

  task<int> limit() {
    const auto span = moment();
    const result<int> ended = co_await timeout(span, child());
    co_return ended.value_or(0);
  }

  task<int> own() {
    future<int> work = spawn(child());
    if (below(4) == 0) work.cancel();
    co_return co_await std::move(work);
  }

  task<int> tidy_up() {
    ++shared_.cleanups_owed;
    const auto cleanup = [this] {
      --shared_.cleanups_owed;
      return child();
    };
    co_return co_await finally(child(), cleanup);
  }

  task<int> group() {
    const auto body = [this](scope& members) { return fill(members); };
    task<int> work = below(2) == 0 ? with_scope(body) : with_supervisor(body);
    co_return co_await work;
  }

  task<int> fill(scope& members) {
    future<int> last;
    for (std::size_t count = 1 + below(3); count != 0; --count) last = members.spawn(child());
    co_await nap();
    const std::size_t last_step = below(4);
    if (last_step == 0) members.cancel();
    if (last_step == 1) last.cancel();
    if (last_step == 2) {
      static_cast<void>(co_await timeout(moment(), members.wait()));
      CHECK(members.size() == 0);
    }
    co_return 0;
  }

  world& shared_;
  std::minstd_rand random_;
  int depth_;
  counter children_ = 0;
};

task<int> grow(node self) {
  behaviour chosen(self);
  co_return co_await chosen.choose();
}

/// Returns how many values went through the channel.
task<std::size_t> check_tree(std::uint32_t seed) {
  world shared(seed % 3);
  counter roots = 0;
  task<int> root = grow({shared, seed * 0x9E3779B9U, 5, tracked(roots)});
  const std::string thrown = co_await thrown_by(std::move(root));
  CHECK((thrown.empty() || thrown == "planted" || thrown == "the awaited work was cancelled"));
  CHECK(roots == 0);
  CHECK(shared.cleanups_owed == 0);
  while (const result<message> left = shared.channel.second.try_recv()) shared.received.add(**left);
  const std::vector<int> sent = shared.sent.sorted();
  CHECK(sent == shared.received.sorted());
  co_return sent.size();
}

void expect_planted(const std::exception_ptr& error) {
  const std::string text = message_of(error);
  CHECK((text == "planted" || text == "the awaited work was cancelled"));
}

TEST_CASE("in a random tree each frame dies once, before its parent, and no value is lost") {
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers, .on_error = expect_planted});
    std::size_t values = 0;
    for (std::uint32_t seed = 1; seed <= 150 + scaled(1000); ++seed) {
      CAPTURE(workers);
      CAPTURE(seed);
      values += tasks.block_on(check_tree(seed));
    }
    CHECK(values > 0);
  }
}

}  // namespace
}  // namespace forkline::testing
