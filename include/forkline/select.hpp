// select(): a wait for several things, of which exactly one takes effect.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>
#include <forkline/detail/select/select_wait.hpp>

#include <utility>

namespace forkline {

/// An awaitable that can be a case of select(). It is a `future` that is an lvalue, a
/// `shared_future`, or an rvalue that one of these returned:
///
/// - recv() of a channel, a broadcast or a watch, and recv_many();
/// - send_from(), and send() if the value is trivially copyable;
/// - scoped_lock(), scoped_lock_shared() and scoped_acquire();
/// - wait() of an event or a latch;
/// - sleep_for(), sleep_until() and an interval's tick().
template <class W>
concept is_selectable =
    is_awaitable<W> && requires { typename detail::case_for<detail::operation_for<W>>; };

/// Waits until one of the cases is ready, and completes that one alone. If several are ready, each
/// is equally likely; in a simulation the seed decides. The other cases have no effect: they take
/// no value, lock, permit or tick, and send nothing.
///
/// It yields a tuple with one optional for each case, of which exactly one has a value. A case on a
/// closed channel is ready, and yields errc::closed. If the chosen case throws, so does the select.
/// If the select is cancelled, it either yields a case anyway or has no effect. It borrows what its
/// cases borrow until it completes, and allocates nothing. It takes at most 254 cases.
template <is_selectable... W>
  requires(sizeof...(W) != 0)
detail::select_operation<detail::operation_for<W>...> select(W&&... cases) {
  return detail::select_operation<detail::operation_for<W>...>(
      detail::case_order::random, detail::to_operation(std::forward<W>(cases))...);
}

/// Like select(), but if several cases are ready, it chooses the first of them. So a case that is
/// always ready starves those after it.
template <is_selectable... W>
  requires(sizeof...(W) != 0)
detail::select_operation<detail::operation_for<W>...> select_in_order(W&&... cases) {
  return detail::select_operation<detail::operation_for<W>...>(
      detail::case_order::stated, detail::to_operation(std::forward<W>(cases))...);
}

namespace detail {

/// A call with no awaitable at all is left to POSIX's select().
template <class... W>
concept has_unfit_case = (is_awaitable<W> || ...) && !(forkline::is_selectable<W> && ...);

/// A send() that would destroy its value if it lost.
template <class W>
concept is_owning_send = requires(W work) { work.make_wait(); } && !W::is_selectable;

}  // namespace detail

// clang-format off
template <class... W> requires(detail::has_unfit_case<W...> && !(detail::is_owning_send<W> || ...))
void select(W&&...) = delete;  // A case is not one that is_selectable lists, or is not an rvalue: move it, or use when_any.
template <class... W> requires(detail::has_unfit_case<W...> && !(detail::is_owning_send<W> || ...))
void select_in_order(W&&...) = delete;  // A case is not one that is_selectable lists, or is not an rvalue: move it, or use when_any.
template <class... W> requires(detail::is_owning_send<W> || ...)
void select(W&&...) = delete;  // A send() that lost would destroy its value: use send_from.
template <class... W> requires(detail::is_owning_send<W> || ...)
void select_in_order(W&&...) = delete;  // A send() that lost would destroy its value: use send_from.
// clang-format on

}  // namespace forkline
