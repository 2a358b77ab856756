#include "runtime/simulation/hosts.hpp"

#include <vector>

namespace forkline::detail {
namespace {

/// A cancellation can run user code that starts a task, so the callers work on a copy of the list.
std::vector<context*> roots_of(const simulated_process& process) {
  std::vector<context*> roots;
  roots.reserve(process.outermost_tasks.size());
  for (const auto& [number, root] : process.outermost_tasks) roots.push_back(root);
  return roots;
}

}  // namespace

void simulated_process::cancel_tasks() {
  for (context* root : roots_of(*this)) cancel(*root);
}

bool simulated_process::cancel_everything() {
  std::vector<context*> nodes = roots_of(*this);
  for (std::size_t index = 0; index < nodes.size(); ++index) {
    const spin_guard guard(nodes[index]->lock);
    for (tree_node* child = nodes[index]->children.front(); child != nullptr;
         child = child->link.next) {
      if (child->kind != node_kind::waiter) nodes.push_back(static_cast<context*>(child));
    }
  }
  std::erase_if(nodes, [](const context* node) { return node->has(context::is_cancelled); });
  for (context* node : nodes) cancel(*node);
  return !nodes.empty();
}

}  // namespace forkline::detail
