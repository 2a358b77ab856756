// The world of a simulation: its hosts, the links between them, and their faults.
//
// Inside simulate(), sockets, pipes, files, signals and name lookups work on the host that the
// calling task belongs to. The main task belongs to the host "test", at 10.0.0.1, and every other
// task to the host on which it was spawned, or else to that of its scope. A socket or file belongs
// to the host that opened it.
//
// Everything here may be called only inside a simulation, and otherwise throws `usage_error`.
#pragma once

#include <forkline/future.hpp>
#include <forkline/io/address.hpp>
#include <forkline/io/simulated_options.hpp>
#include <forkline/spawn.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

class machine;

template <class F, class... A>
concept is_host_main = is_work<F, A...> && std::copy_constructible<std::decay_t<F>> &&
                       (std::copy_constructible<std::decay_t<A>> && ...);

/// The tuple is for g++ 16. It can crash on a coroutine whose parameter is a pointer to a function
/// that takes a type from an unnamed namespace.
template <class F, class... A>
task<> run_host_main(std::tuple<F, A...> call) {
  auto work = std::apply(
      [](F& fn, A&... args) { return detail::make_call(std::move(fn), std::move(args)...); }, call);
  if constexpr (is_result_v<outcome<F, A...>>) {
    const auto returned = co_await work;
    static_cast<void>(returned.value());
  } else {
    static_cast<void>(co_await work);
  }
}

}  // namespace detail

namespace simulated {

/// Refers to a host. Once the `host` has been destroyed, the members that act are a `usage_error`.
class host_ref {
public:
  /// For forkline; not for users.
  explicit host_ref(std::shared_ptr<detail::machine> state) noexcept : state_(std::move(state)) {}
  /// It is never moved from, which would leave a `host` without what it owns.
  host_ref(const host_ref&) noexcept = default;
  host_ref& operator=(const host_ref&) noexcept = default;

  [[nodiscard]] const std::string& name() const;
  /// Returns the host's address, with this port.
  [[nodiscard]] forkline::address address(std::uint16_t port) const;
  /// Returns false from a crash until the next start() or restart().
  [[nodiscard]] bool is_up() const;

  /// Starts `fn(args...)` as the host's main task. Each start gets new copies of the function and
  /// the arguments, so what it shares with the test must be captured by reference, or wrapped in
  /// std::ref. It is a `usage_error` if a main task is running.
  ///
  /// If the task throws or yields a failed `result`, the simulation fails with that error. When it
  /// returns, the host's other tasks are cancelled, as they are by run(). It counts as running
  /// until they have ended.
  template <class F, class... A>
    requires detail::is_host_main<F, A...>
  void start(F&& fn, A&&... args) const {
    start_main([fn = std::forward<F>(fn), ... args = std::forward<A>(args)] {
      return detail::run_host_main(std::tuple<std::decay_t<F>, std::decay_t<A>...>(fn, args...));
    });
  }

  /// Like forkline::spawn(), but the task belongs to this host. If the host is down or crashes, the
  /// task is cancelled.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) const {
    future<awaited<W>> started;
    call_on_host([&] { started = forkline::spawn(std::move(work)); });
    return started;
  }
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) const {
    return spawn(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Cuts the host's power. Its peers are told nothing, and what it has not synced may be lost or
  /// torn. Its tasks, shielded ones too, are cancelled and have unwound when this returns. None of
  /// their I/O has any effect meanwhile. A task that crashes its own host goes on to its next
  /// await. It does nothing if the host is down, and it is a `usage_error` for the host "test".
  void crash() const;
  /// Starts the main task again, if there is one. If it is still running, the host crashes first.
  void restart() const;
  /// Gives a signal to the host's `signal_set`s. If none of them names it, it has its default
  /// effect: most signals kill the process. That ends the tasks as crash() does, but the host stays
  /// up, closes their connections and loses no data.
  void send_signal(int number) const;
  /// Waits until no main task is running. It can be cancelled at any time.
  task<> stopped() const;

  void set_disk(const disk_options& options) const;

  /// For forkline; not for users.
  [[nodiscard]] detail::machine& state() const;

protected:
  std::shared_ptr<detail::machine> state_;

private:
  void start_main(std::function<task<>()> main) const;
  void call_on_host(const std::function<void()>& call) const;
};

/// Adds a host to the simulation for as long as this object lives. It has an empty disk, and a
/// healthy link to every other host. A simulation holds up to 1,000 hosts at a time.
///
/// The destructor stops the host's tasks as crash() does. So they may borrow whatever was declared
/// before the host. If one cannot end, because it waits for shielded work of another host, the
/// simulation fails with a `usage_error`.
class host : public host_ref {
public:
  /// Throws `usage_error` if the options are invalid, or another host has the name or the address.
  explicit host(host_options options);
  /// Also calls start().
  template <class F, class... A>
    requires detail::is_host_main<F, A...>
  host(host_options options, F&& fn, A&&... args) : host(std::move(options)) {
    start(std::forward<F>(fn), std::forward<A>(args)...);
  }
  host(host&& other) noexcept : host_ref(std::move(other.state_)) {}
  host& operator=(host&& other) noexcept;
  ~host();
};

/// Returns the host that the calling code runs on.
[[nodiscard]] host_ref this_host();

/// Sets the link between two hosts, in both directions or in one. They may be the same host.
void set_link(const host_ref& one, const host_ref& other, const link_options& options);
void set_link_one_way(const host_ref& from, const host_ref& to, const link_options& options);
/// Sets every link between two different hosts, including those of hosts that are added later.
void set_all_links(const link_options& options);

/// A link that is cut loses every packet, including those that are on their way, and tells nobody.
void cut(const host_ref& one, const host_ref& other);
void cut_one_way(const host_ref& from, const host_ref& to);
void heal(const host_ref& one, const host_ref& other);
void heal_one_way(const host_ref& from, const host_ref& to);

/// Lets the seed inject faults for `options.length`. Each seed picks some of the kinds, and how
/// often they happen. When this completes or is cancelled, the links that it has cut are healed,
/// and the hosts that it has crashed are restarted. Two at a time are a `usage_error`.
task<> chaos(chaos_options options = {});

/// Gives the simulation what `runtime_options::on_error` gives a runtime: a function for the errors
/// that nobody awaits, such as those of serve()'s handlers, which are otherwise printed. If it
/// throws, the simulation fails with that exception. It is not called once the test has ended.
void set_on_error(std::function<void(std::exception_ptr)> handler);

/// Adds a line to the story of this run. Unlike the rest, it may be called outside a simulation,
/// and then does nothing.
void note(std::string_view text);

}  // namespace simulated
}  // namespace forkline
