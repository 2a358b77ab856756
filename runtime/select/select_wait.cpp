// The protocol is described in detail/select/select_wait.hpp.
#include <forkline/detail/select/select_wait.hpp>

#include <forkline/detail/base/fair_draw.hpp>

#include <utility>

namespace forkline::detail {
namespace {

constexpr case_number cancellation = max_select_cases + 1;

/// Every order is as likely as any other. Starting at a random case would not be fair: it favours a
/// ready case that follows several that are not.
void shuffle(std::span<select_case*> cases) noexcept {
  for (std::size_t left = cases.size(); left > 1; --left) {
    std::swap(cases[left - 1], cases[fair_draw(left)]);
  }
}

}  // namespace

bool select_waiter::arm_cases(std::span<select_case*> cases) noexcept {
  case_number number = no_case;
  for (select_case* each : cases) {
    each->select = this;
    each->number = ++number;
  }
  if (order_ == case_order::random) shuffle(cases);
  for (select_case* each : cases) {
    if (each->arm()) return false;
    armed_ = cases.first(armed_.size() + 1);
  }
  return true;
}

void select_waiter::withdraw_losers() noexcept {
  for (select_case* each : armed_) {
    if (each->number != winner) each->withdraw();
  }
}

after_cancel select_waiter::on_cancel() noexcept {
  if (!case_id{this, cancellation}.try_win()) return after_cancel::nothing;
  withdraw_losers();
  return after_cancel::wake;
}

}  // namespace forkline::detail
