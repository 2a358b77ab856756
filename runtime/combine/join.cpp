// What a join does when a branch fails, and the groups of a wide join. The protocol is in join.hpp.
#include <forkline/detail/combine/join.hpp>

#include <forkline/detail/cancel/first_failure.hpp>

#include <algorithm>
#include <memory>
#include <new>

namespace forkline::detail {
namespace {

std::size_t groups_for(std::size_t branches) noexcept {
  return (branches + branch_group::max_size - 1) / branch_group::max_size;
}

}  // namespace

void join::note_failure(slot_base& branch) noexcept {
  if (branch.status() == completion_status::cancelled) {
    // Every branch of a cancelled join comes here, so most of them must only read it.
    if (!has(has_cancelled_child)) mark(has_cancelled_child);
    if (!has(is_cancelled)) cancel(*this);
  } else if (auto first = fail_group(*this, branch.take_exception())) {
    out_->set_exception(std::move(first));  // Nobody reads `out_` until every branch has arrived.
  }
}

void join::note_error(slot_base& branch) noexcept {
  if (mark(has_error)) first_error_ = &branch;
  cancel(*this);
}

join::join_outcome join::close_marked() noexcept {
  unlink();
  if (has(has_exception)) return join_outcome::failure;
  if (has(has_error)) return join_outcome::error;
  if (!has(has_cancelled_child)) return join_outcome::values;
  out_->set_cancelled();
  return join_outcome::failure;
}

branch_group::branch_group(join& whole, cancel_scope& scope, slot_base& out,
                           std::size_t size) noexcept
    : size_(size) {
  flags.store(is_branch_group, std::memory_order_relaxed);
  parent = &whole;
  nearest_scope = &scope;
  out_ = &out;
  pending_ = size;
}

branch_group* branch_group::make_all(worker_core& worker, join& whole, slot_base& out,
                                     std::size_t branches) {
  const std::size_t count = groups_for(branches);
  auto* groups = static_cast<branch_group*>(worker.frames.allocate(count * sizeof(branch_group)));
  for (std::size_t index = 0; index < count; ++index) {
    ::new (static_cast<void*>(groups + index))
        branch_group(whole, *worker.current->nearest_scope, out,
                     std::min(max_size, branches - (index * max_size)));
  }
  return groups;
}

void branch_group::free_all(worker_core& worker, branch_group* groups,
                            std::size_t branches) noexcept {
  std::destroy_n(groups, groups_for(branches));
  worker.frames.free(groups, groups_for(branches) * sizeof(branch_group));
}

std::size_t branch_group::settle(branch_group* group, std::size_t completed) noexcept {
  if (completed == 0) return 0;
  // A caller that completed every branch shares the count with nobody.
  if (completed != group->size_ && !group->arrive(completed)) return 0;
  group->unlink();
  return group->size_;
}

}  // namespace forkline::detail
