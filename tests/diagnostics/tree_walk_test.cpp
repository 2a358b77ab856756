// The walk behind dumps and stall reports, on trees that the tests build by hand.
#include "runtime/diagnostics/tree_walk.hpp"

#include "tests/support/runtime.hpp"

#include <forkline/event.hpp>
#include <forkline/scope.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <memory>
#include <set>

using namespace forkline;
using namespace forkline::detail;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t longest_hold = 2 * tree_walk::nodes_between_pauses;
constexpr std::size_t width = 5 * longest_hold;

/// One context with many children, which is either a root or a scope in a task.
class wide_tree {
public:
  wide_tree(bool is_root, bool has_grandchildren) : wide(is_root ? root : scope_) {
    root.parent = nullptr;
    if (!is_root) {
      task_.enter(root, node_kind::task);
      scope_.enter(task_);
    }
    for (std::size_t count = 0; count < width; ++count) {
      branch& added = *branches.emplace_back(std::make_unique<branch>());
      added.child.enter(wide, node_kind::task);
      if (has_grandchildren) added.grandchild.enter(added.child);
    }
  }

  struct branch {
    task_root child;
    cancel_scope grandchild;
  };

  task_list root;
  cancel_scope& wide;
  std::vector<std::unique_ptr<branch>> branches;

private:
  task_root task_;
  cancel_scope scope_;
};

bool is_free(context& node) {
  if (!node.lock.try_lock()) return false;
  node.lock.unlock();
  return true;
}

}  // namespace

TEST_CASE("a walk holds the lock of a list or a scope for a bounded number of nodes") {
  for (const bool is_root : {true, false}) {
    for (const bool has_grandchildren : {true, false}) {
      CAPTURE(is_root);
      CAPTURE(has_grandchildren);
      wide_tree tree(is_root, has_grandchildren);
      std::size_t held_for = 0;
      std::size_t longest = 0;
      std::size_t visits = 0;
      std::set<const tree_node*> seen;
      tree_walk walk({&tree.root, 1}, [&] {
        if (is_free(tree.root) && is_free(tree.wide)) held_for = 0;
      });
      while (const tree_node* node = walk.next()) {
        longest = std::max(longest, ++held_for);
        seen.insert(node);
        ++visits;
      }
      CHECK(longest <= longest_hold);
      CHECK(visits == (has_grandchildren ? 2 * width : width) + (is_root ? 0 : 2));
      CHECK(seen.size() == visits);
      CHECK(is_free(tree.root));
      CHECK(is_free(tree.wide));
    }
  }
}

TEST_CASE("a walk keeps its place while the nodes around it leave") {
  for (const bool is_root : {true, false}) {
    wide_tree tree(is_root, false);
    std::size_t visits = 0;
    tree_walk walk({&tree.root, 1}, [&] {
      for (; tree.branches.size() > 3; tree.branches.pop_back())
        tree.branches.back()->child.leave();
    });
    while (walk.next() != nullptr) ++visits;
    CHECK(visits == longest_hold + 3);
    for (const auto& each : tree.branches) each->child.leave();
    CHECK(tree.wide.children.empty());
  }
}

TEST_CASE("a paused walk gives up its place if a cancellation holds the lock above it") {
  wide_tree tree(false, true);
  tree_walk walk({&tree.root, 1}, [&] {
    tree.wide.lock.lock();
    tree.wide.mark(context::is_cancelled);
  });
  while (walk.next() != nullptr) {
  }
  CHECK(walk.is_lost());
  CHECK(is_free(tree.root));
  CHECK(std::ranges::all_of(tree.branches, [](const auto& each) { return is_free(each->child); }));
}

// cancel() lets go of its locks now and then, so the walk may or may not meet it.
TEST_CASE("a walk beside a cancellation sees every node or says that it is lost") {
  wide_tree tree(false, true);
  std::thread canceller;
  tree_walk walk({&tree.root, 1}, [&] {
    if (!canceller.joinable()) canceller = std::thread([&] { cancel(tree.wide); });
    block_until([&] { return tree.wide.has(context::is_cancelled); });
  });
  std::size_t scopes = 0;
  while (const tree_node* node = walk.next()) scopes += node->kind != node_kind::shield ? 1 : 0;
  canceller.join();
  CHECK((walk.is_lost() || scopes == (2 * width) + 2));
  CHECK(std::ranges::all_of(
      tree.branches, [](const auto& each) { return each->grandchild.has(context::is_cancelled); }));
}

TEST_CASE("large dumps list every waiting task while other scopes fill and are cancelled") {
  event never;
  std::atomic<std::size_t> waiting{0};
  const auto stay = [&]() -> task<> {
    this_task::set_name("stays");
    ++waiting;
    co_await never.wait();
  };
  const auto nap = []() -> task<> { co_await sleep_for(forever); };
  const auto crowd = [&](scope& children) -> task<> {
    for (std::size_t count = 0; count < longest_hold + 100; ++count) children.spawn(nap);
    co_return;
  };
  const auto churn = [&]() -> task<> {
    while (!this_task::is_cancelled()) static_cast<void>(co_await timeout(2ms, with_scope(crowd)));
  };
  runtime tasks({.workers = 2});
  for (std::size_t count = 0; count < longest_hold; ++count) tasks.spawn(stay);
  block_until([&] { return waiting == longest_hold; });
  tasks.spawn(churn);

  std::atomic<int> complete_dumps{0};
  const auto take_dumps = [&] {
    for (int round = 0; round < 10; ++round) {
      const std::string dump = tasks.dump_tasks();
      std::size_t found = 0;
      for (auto at = dump.find("stays"); at != std::string::npos; at = dump.find("stays", at + 1)) {
        ++found;
      }
      if (found == longest_hold) ++complete_dumps;
    }
  };
  std::thread other(take_dumps);
  take_dumps();
  other.join();
  CHECK(complete_dumps == 20);
}
