#include "tests/io/matrix/cell.hpp"

#include <forkline/timeout.hpp>

#include <fcntl.h>

#include <algorithm>
#include <cstdlib>
#include <iostream>

#include "tests/io/matrix/observer.hpp"

namespace forkline::testing::matrix {
namespace {

std::string describe(const list<event>& happened) {
  std::string text;
  for (const event& each : happened) text.append(text.empty() ? "" : ", ").append(each.name);
  return "{" + text + "}";
}

void require(bool is_so, const std::string& otherwise) {
  if (!is_so) throw std::runtime_error(otherwise);
}

task<std::string> within_a_millisecond(task<std::string> work) {
  const auto done = co_await timeout(std::chrono::milliseconds(1), std::move(work));
  co_return done ? *done : results::fails(done.error());
}

/// One operation on one descriptor. Each step throws if it sees a fault.
class cell {
public:
  cell(runtime& pool, const operation_under_test& operation, const kind& on, origin from)
      : operation_(operation), it_(pool, on, from, operation.way) {}

  /// A descriptor that is inherited or adopted is in its state before forkline sees it.
  void prepare(const state& before) {
    for (const event& each : before) each.happen(it_);
    flags_ = fcntl(it_.near, F_GETFL);
    it_.hand_over();
    // Adopting a socket is documented to make it non-blocking.
    if (it_.is_socket() && it_.source != origin::standard) flags_ = fcntl(it_.near, F_GETFL);
    it_.is_in_use = true;
  }

  void start() { running_ = it_.pool.spawn(operation_.run(it_)); }

  void time_out() {
    running_ = it_.pool.spawn(within_a_millisecond(operation_.run(it_)));
    require(has_ended(), "it ignores its timeout");
    expect({results::fails(errc::timed_out)}, "");
  }

  void cancel() {
    running_.cancel();
    require(has_ended() && running_.is_cancelled(), "it ignores its cancellation");
  }

  void check_waiting() {
    require(runs_another_task(it_.pool), "it holds the worker");
    require(comes_to_rest(it_.pool), "it uses a processor while it waits");
    if (running_.is_done()) require(false, "it does not wait, but gives: " + take_result());
    require(runs_another_task(it_.pool), "it holds the worker");
    check_flags();
  }

  void finish(const ending& wanted) {
    for (const event& each : wanted.changes) {
      check_waiting();
      each.happen(it_);
    }
    const bool has_reader = wanted.right[0] == results::sent && it_.far >= 0;
    // A file is read after the write, and anything else during it, so that the writer gets room.
    if (it_.what.is == family::regular) has_ended();
    const std::string arrived = has_reader ? collect(it_, it_.payload.size()) : "";
    require(has_ended(), runs_another_task(it_.pool) ? "it never ends" : "it holds the worker");
    expect(wanted.right, has_reader && arrived != it_.payload ? ", but other bytes arrived" : "");
    check_flags();
  }

  /// Ends an operation that a fault has left running. Returns false if nothing does.
  bool clean_up() {
    if (!running_.valid() || running_.is_done()) return true;
    running_.cancel();
    // A write that holds the worker needs room, and a read needs the end.
    if (it_.way == direction::output && it_.far >= 0) collect(it_, it_.payload.size());
    it_.far = {};
    return has_ended();
  }

private:
  bool has_ended() const {
    return comes_true([this] { return running_.is_done(); });
  }

  std::string take_result() { return it_.pool.block_on(std::exchange(running_, {})); }

  void expect(const answers& right, const std::string& remark) {
    const std::string got = take_result() + remark;
    require(std::ranges::count(right, got) != 0,
            "it gives \"" + got + "\", not \"" + right[0] + '"');
  }

  void check_flags() const {
    require(fcntl(it_.near, F_GETFL) == flags_, "it changed the flags of a shared descriptor");
  }

  const operation_under_test& operation_;
  specimen it_;
  int flags_ = 0;
  future<std::string> running_;
};

/// Runs `steps` on each cell of a row. If `needs_object`, it leaves out operations that have none.
void for_each_cell(const names& operations, const kinds& on, const state& before,
                   const std::string& afterwards, const std::function<void(cell&)>& steps,
                   bool needs_object = false) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing here changes the environment.
  static const char* const only = std::getenv("FORKLINE_MATRIX_ONLY");
  runtime pool({.workers = 1});
  const auto check = [&](const operation_under_test& operation, const kind& each, origin from) {
    const std::string coordinates = operation.name + (" on " + matrix::describe(each, from)) +
                                    " in state " + describe(before) + afterwards;
    if (only != nullptr && coordinates.find(only) == std::string::npos) return;
    std::optional<cell> subject;
    std::string fault;
    try {
      subject.emplace(pool, operation, each, from).prepare(before);
      steps(*subject);
    } catch (const std::exception& error) {
      fault = error.what();
    }
    CHECK_MESSAGE(fault.empty(), coordinates, ": ", fault);
    if (subject && !subject->clean_up()) {
      std::cout << coordinates << ": nothing ends it, so no more cells can run\n" << std::flush;
      std::abort();
    }
  };
  for (const std::string_view name : operations) {
    const operation_under_test& operation = operation_named(name);
    if (needs_object && operation.on >= target::number) continue;
    for (const kind& each : on) {
      for (const origin from : each.origins) {
        if (applies(operation, each.is, from)) check(operation, each, from);
      }
    }
  }
}

void check_endings(const names& operations, const kinds& on, const state& before,
                   const std::vector<ending>& endings, bool times_out_first) {
  for (const ending& each : endings) {
    for_each_cell(operations, on, before, ", then " + describe(each.changes), [&](cell& subject) {
      if (times_out_first && &each == endings.data()) subject.time_out();
      subject.start();
      subject.finish(each);
    });
  }
  const ending closed{{events::close_object}, {results::fails(errc::closed)}};
  const auto close_it = [&](cell& subject) {
    subject.start();
    subject.finish(closed);
  };
  for_each_cell(operations, on, before, ", then " + describe(closed.changes), close_it, true);
}

}  // namespace

std::string describe(const kind& on, origin from) {
  constexpr std::array origins{"made", "opened", "adopted", "adopted_as_file", "standard"};
  return std::string(on.name) + " (" + origins.at(static_cast<std::size_t>(from)) + ")";
}

void gives(const names& operations, const kinds& on, const state& before,
           const std::string& answer) {
  const ending at_once{{}, {answer}};
  for_each_cell(operations, on, before, "", [&](cell& subject) {
    subject.start();
    subject.finish(at_once);
  });
}

void waits(const names& operations, const kinds& on, const state& before,
           const std::vector<ending>& endings) {
  check_endings(operations, on, before, endings, true);
}

void waits_partway(const names& operations, const kinds& on, const state& before,
                   const std::vector<ending>& endings) {
  check_endings(operations, on, before, endings, false);
}

void stops_partway(const names& operations, const kinds& on, const state& before,
                   const ending& again) {
  for_each_cell(operations, on, before, ", cancelled and run again", [&](cell& subject) {
    subject.start();
    subject.check_waiting();
    subject.cancel();
    subject.start();
    subject.finish(again);
  });
}

}  // namespace forkline::testing::matrix
