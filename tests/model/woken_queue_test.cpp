#include "tests/model/check.hpp"

#include <array>

#include "runtime/scheduler/woken_queue.hpp"

namespace forkline::detail {
namespace {

using model::access;
using model::require;

/// An owner pushes, pops and may reserve the front of the queue, while two thieves take batches.
/// One thief also pushes a runnable, as a thread that wakes a task does.
class contested_queue {
public:
  explicit contested_queue(bool reserves) {
    {
      const model::thread first([this] { steal_some(); });
      const model::thread second([this] {
        from_outside_.runs = 0;
        queue_.push(from_outside_);
        steal_some();
      });
      const runnable* last = nullptr;
      for (counted_runnable& fresh : jobs_) {
        if (reserves && model::choose(2) == 0) queue_.set_reserved(model::choose(4) != 0);
        fresh.runs = 0;
        queue_.push_as_owner(fresh);
        if (model::choose(2) == 0) run_after(last, queue_.pop());
      }
      while (!queue_.empty()) run_after(last, queue_.pop());
    }
    if (runnable* late = queue_.pop()) late->run();
    require(from_outside_.runs == 1);
    for (const counted_runnable& each : jobs_) require(each.runs == 1);
  }

private:
  struct counted_runnable final : runnable {
    void run() noexcept override { ++runs; }
    int runs = -1;  // Not atomic, so running a runnable that was not published is a race.
  };

  void run_after(const runnable*& last, runnable* taken) const {
    if (taken == nullptr) return;
    if (taken == &from_outside_) return taken->run();
    require(last == nullptr || last < taken);
    last = taken;
    taken->run();
  }

  void steal_some() {
    for (int attempt = 0; attempt < 3; ++attempt) {
      if (model::choose(2) == 0) queue_.end_reservation();
      const run_queue::batch taken = queue_.take(2);
      if (taken.size == 2) require(taken.first->next_runnable == taken.last);
      if (taken.size >= 1) taken.first->run();
      if (taken.size == 2) taken.last->run();
    }
  }

  woken_queue<model::atomics> queue_;
  std::array<counted_runnable, 5> jobs_;
  counted_runnable from_outside_;
};

void never_reserved() { const contested_queue run(false); }
void often_reserved() { const contested_queue run(true); }

TEST_CASE("woken queue: each runnable is taken once, and the owner takes them in order") {
  model::check(20'000, never_reserved);
  model::check_catches(never_reserved,
                       {{"::push_to_empty(", access::store}, {"::steal_front(", access::update}});
}

TEST_CASE("woken queue: the same holds while its front is reserved, and thieves revoke that") {
  model::check(40'000, often_reserved);
  // The orderings of `is_taking_` cannot be checked here, because in Relacy an exchange always
  // reads the latest store.
  model::check_catches(often_reserved, {{"::end_reservation(", access::fence},
                                        {"spin_lock::try_lock(", access::update}});
}

struct refused_fence : model::atomics {
  static bool heavy_fence() noexcept { return false; }
};

struct granted_fence : model::atomics {
  static bool heavy_fence() noexcept {
    model::fence_every_thread(model::place::current());
    return true;
  }
};

struct idle_runnable final : runnable {
  void run() noexcept override {}
};

void rob_an_idle_owner() {
  woken_queue<granted_fence> queue;
  idle_runnable only;
  queue.set_reserved(true);
  queue.push_as_owner(only);
  const model::thread thief([&] {
    require(queue.take(1).size == 0);
    queue.end_reservation();
    require(queue.take(1).first == &only);
  });
}

TEST_CASE("woken queue: a reserved runnable can be taken from an owner that does nothing") {
  model::check(100, rob_an_idle_owner);
}

void lose_the_heavy_fence() {
  woken_queue<refused_fence> queue;
  idle_runnable only;
  queue.set_reserved(true);
  queue.push_as_owner(only);
  queue.end_reservation();
  require(queue.take(1).size == 0);
  queue.set_reserved(true);
  require(queue.take(1).first == &only);
}

TEST_CASE("woken queue: once a heavy fence has failed, the owner reserves no more") {
  model::check(1, lose_the_heavy_fence);
}

}  // namespace
}  // namespace forkline::detail
