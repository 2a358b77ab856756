#include <forkline/thread_pool.hpp>

#include <doctest/doctest.h>

#include <algorithm>
#include <map>
#include <memory>
#include <optional>
#include <random>

#include "tests/pool/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// A pool with two core threads, at most four threads and a queue of six, filled with jobs 1 to 10.
struct full_pool {
  explicit full_pool(thread_pool_options options = {}) : pool(sized(std::move(options))) {
    const numbers threads{1, 2, 2, 2, 2, 2, 2, 2, 3, 4};
    const numbers queued{0, 0, 1, 2, 3, 4, 5, 6, 6, 6};
    for (int number = 1; number <= 10; ++number) {
      futures[number] = pool.submit(gate.job(number));
      CHECK(pool.thread_count() == threads[number - 1]);
      CHECK(pool.queued_count() == queued[number - 1]);
      gate.started(pool.thread_count());
    }
    CHECK(gate.started() == numbers{1, 2, 9, 10});
    CHECK(pool.active_count() == 4);
  }
  ~full_pool() { gate.open(); }

  static thread_pool_options sized(thread_pool_options options) {
    options.core_threads = 2;
    options.max_threads = 4;
    options.queue_capacity = 6;
    return options;
  }

  /// Returns the numbers of the jobs that ran, sorted.
  numbers finish() {
    gate.open();
    pool.shutdown();
    CHECK(pool.await_termination(forever));
    numbers ran = gate.started();
    std::ranges::sort(ran);
    return ran;
  }

  turnstile gate;
  thread_pool pool;
  std::map<int, future<int>> futures;
};

const numbers first_ten{1, 2, 3, 4, 5, 6, 7, 8, 9, 10};

}  // namespace

TEST_CASE("abort throws at the eleventh job") {
  full_pool full;
  CHECK(
      mentions(refusal<rejected_execution>([&] { full.pool.submit(full.gate.job(11)); }), "full"));
  CHECK(full.finish() == first_ten);
  CHECK(full.pool.rejected_count() == 1);
  CHECK(full.pool.completed_count() == 10);
}

TEST_CASE("caller_runs runs the eleventh job in the call, but never on a worker") {
  full_pool full({.on_full = overflow::caller_runs});
  const auto caller = std::this_thread::get_id();
  const plain_job is_caller = [&] { return std::this_thread::get_id() == caller; };
  const auto eleventh = full.pool.submit(is_caller);
  CHECK(eleventh.is_done());
  CHECK(completion_of(eleventh) == "1");
  on_one_worker([&] {
    CHECK(mentions(refusal<rejected_execution>([&] { full.pool.submit(is_caller); }), "worker"));
  });
  CHECK(full.finish() == first_ten);
  CHECK(full.pool.rejected_count() == 2);
  CHECK(full.pool.completed_count() == 10);
}

TEST_CASE("discard completes the eleventh job's future, and is silent where there is none") {
  error_log log;
  full_pool full({.on_full = overflow::discard, .on_error = log.handler()});
  const auto eleventh = full.pool.submit(full.gate.job(11));
  CHECK(eleventh.is_done());
  CHECK_THROWS_AS(std::rethrow_exception(eleventh.state()->exception()), rejected_execution);
  CHECK(mentions(completion_of(eleventh), "discarded"));
  full.pool.execute(full.gate.job(12));
  CHECK(log.messages().empty());
  full.pool.submit(full.gate.job(13));
  CHECK(log.messages().size() == 1);
  CHECK(full.finish() == first_ten);
  CHECK(full.pool.rejected_count() == 3);
}

TEST_CASE("discard_oldest gives the third job's place to the eleventh") {
  full_pool full({.on_full = overflow::discard_oldest});
  const auto eleventh = full.pool.submit(full.gate.job(11));
  CHECK(full.futures[3].is_done());
  CHECK(mentions(completion_of(full.futures[3]), "discarded"));
  CHECK(full.finish() == numbers{1, 2, 4, 5, 6, 7, 8, 9, 10, 11});
  CHECK(full.pool.rejected_count() == 1);
}

TEST_CASE("a handler may run, pass on, drop or keep a job, and its future always completes") {
  std::function<void(rejected_job)> handle;
  error_log log;
  full_pool full({.on_rejected = [&](rejected_job job) { handle(std::move(job)); },
                  .on_error = log.handler()});
  const plain_job answer = [] { return 42; };

  handle = [](rejected_job job) {
    job();
    CHECK_THROWS_AS(job(), usage_error);
  };
  CHECK(completion_of(full.pool.submit(answer)) == "42");

  thread_pool spare = thread_pool::single();
  handle = [&](rejected_job job) { spare.execute(std::move(job)); };
  CHECK(completion_of(full.pool.submit(answer)) == "42");

  handle = [](rejected_job) {};
  CHECK(mentions(completion_of(full.pool.submit(answer)), "on_rejected dropped"));

  handle = [](rejected_job) { throw std::length_error("no"); };
  CHECK_THROWS_AS(full.pool.submit(answer), std::length_error);

  std::optional<rejected_job> kept;
  handle = [&](rejected_job job) { kept = std::move(job); };
  auto waiting = full.pool.submit(full.gate.job(11));
  CHECK(waiting.cancel());
  CHECK(waiting.is_cancelled());
  (*kept)();

  CHECK(full.finish() == first_ten);
  CHECK(full.pool.rejected_count() == 5);
  CHECK(log.messages().empty());
}

TEST_CASE("threads beyond the core retire after the keep-alive, and core threads if allowed") {
  full_pool full({.keep_alive = 30ms});
  const time_point released = now();
  full.gate.open();
  block_until([&] { return full.pool.thread_count() < 4; });
  CHECK(now() - released >= 30ms);
  block_until([&] { return full.pool.thread_count() <= 2; });
  std::this_thread::sleep_for(60ms);
  CHECK(full.pool.thread_count() == 2);
  CHECK(full.pool.largest_thread_count() == 4);

  full.pool.set_allow_core_timeout(true);
  block_until([&] { return full.pool.thread_count() == 0; });
  CHECK(completion_of(full.pool.submit(full.gate.job(11))) == "11");
}

TEST_CASE("a shorter keep-alive reaches threads that are idle already") {
  full_pool full({.keep_alive = std::chrono::hours::max()});
  full.gate.open();
  block_until([&] { return full.pool.completed_count() == 10; });
  CHECK(full.pool.thread_count() == 4);
  full.pool.set_keep_alive(0s);
  block_until([&] { return full.pool.thread_count() == 2; });
}

TEST_CASE("a thread is free for a hand-off as soon as its job's future is done") {
  thread_pool pool = thread_pool::cached();
  const plain_job answer = [] { return 42; };
  for (int round = 0; round < 500; ++round) REQUIRE(completion_of(pool.submit(answer)) == "42");
  CHECK(pool.largest_thread_count() == 1);
}

TEST_CASE("a cached pool gives every blocked job a thread") {
  turnstile gate;
  thread_pool pool = thread_pool::cached();
  for (int number = 0; number < 20; ++number) pool.execute(gate.job(number));
  gate.started(20);
  CHECK(pool.thread_count() == 20);
  CHECK(pool.queued_count() == 0);
  gate.open();
}

TEST_CASE("no job is left behind a blocked one while a thread sleeps") {
  thread_pool pool = thread_pool::fixed(4);
  CHECK(pool.prestart(1) == 1);
  CHECK(pool.prestart() == 3);
  CHECK(pool.prestart() == 0);
  for (std::size_t round = 0; round < scaled(4000); ++round) {
    turnstile gate;
    std::vector<future<int>> futures(4);
    for (int number = 0; number < 4; ++number) futures[number] = pool.submit(gate.job(number));
    gate.started(4);
    gate.open();
    for (const auto& each : futures) completion_of(each);
  }
}

TEST_CASE("a single thread runs jobs strictly in order, while others are cancelled") {
  numbers ran;
  std::vector<future<int>> futures;
  {
    thread_pool pool = thread_pool::single();
    for (int number = 0; number < static_cast<int>(scaled(200'000)); ++number) {
      futures.push_back(
          pool.submit(plain_job([&ran, number] { return ran.emplace_back(number); })));
      if (number % 7 == 6) futures[number - 3].cancel();
    }
  }
  numbers expected;
  for (int number = 0; number < std::ssize(futures); ++number) {
    if (!futures[number].is_cancelled()) expected.push_back(number);
  }
  CHECK(ran == expected);
  CHECK(ran.size() >= futures.size() * 6 / 7);
}

TEST_CASE("a cancelled job leaves the queue, and is destroyed, before cancel() returns") {
  turnstile gate;
  thread_pool pool = thread_pool::single();
  pool.execute(gate.job(1));
  pool.execute(gate.job(2));
  const auto resource = std::make_shared<int>(3);
  auto third = pool.submit(plain_job([resource] { return *resource; }));
  pool.execute(gate.job(4));
  gate.release(1);  // The thread takes the rest as a batch.
  gate.started(2);
  CHECK(pool.queued_count() == 2);
  CHECK(third.cancel());
  CHECK(third.is_cancelled());
  CHECK_FALSE(third.cancel());
  CHECK(pool.queued_count() == 1);
  CHECK(resource.use_count() == 1);
  gate.open();
  CHECK(gate.started(3) == numbers{1, 2, 4});
}

TEST_CASE("higher priorities run first, and equal ones in order") {
  turnstile gate;
  thread_pool pool({.by_priority = true});
  pool.execute(gate.job(0));
  int number = 0;
  for (const int rank : {0, -1, 5, 0, 5, 9, -1})
    pool.execute(job_priority(rank), gate.job(++number));
  gate.open();
  CHECK(gate.started(8) == numbers{0, 6, 3, 5, 1, 4, 2, 7});
  CHECK(mentions(
      refusal<usage_error>([&] { thread_pool::single().execute(job_priority(1), gate.job(9)); }),
      "by_priority"));
}

TEST_CASE("a pool grows for queued jobs at once, and shrinks as jobs end") {
  turnstile gate;
  thread_pool pool = thread_pool::fixed(1);
  for (int number = 1; number <= 3; ++number) pool.execute(gate.job(number));
  pool.resize(8);
  gate.started(3);
  CHECK(pool.thread_count() == 3);
  CHECK(pool.max_threads() == 8);

  pool.resize(1);
  pool.execute(gate.job(4));
  gate.release(1);
  gate.release(2);
  block_until([&] { return pool.thread_count() == 1; });
  CHECK(gate.started().size() == 3);
  gate.open();
  CHECK(gate.started(4).back() == 4);
}

TEST_CASE("options that make no sense are refused by name") {
  const auto refuses = [](const char* field, const thread_pool_options& options) {
    return mentions(refusal<usage_error>([&] { const thread_pool pool(options); }), field);
  };
  CHECK(refuses("max_threads", {.core_threads = 3, .max_threads = 2, .queue_capacity = 1}));
  CHECK(refuses("max_threads", {.core_threads = 1, .max_threads = 2}));
  CHECK(refuses("core_threads", {.core_threads = 0}));
  CHECK(refuses("core_threads", {.core_threads = unbounded}));
  CHECK(refuses("keep_alive", {.keep_alive = -1s}));
  CHECK(refuses("keep_alive", {.keep_alive = 0s, .allow_core_timeout = true}));
  CHECK(refuses("queue_capacity", {.queue_capacity = 0, .on_full = overflow::discard_oldest}));
  CHECK(refuses("on_full", {.on_full = overflow::discard, .on_rejected = [](rejected_job) {}}));

  thread_pool pool = thread_pool::fixed(2);
  CHECK(mentions(refusal<usage_error>([&] { pool.resize(3, 1); }), "max_threads"));
  CHECK(mentions(refusal<usage_error>([&] { pool.set_keep_alive(-1s); }), "keep_alive"));
  CHECK(pool.core_threads() == 2);
  CHECK(pool.keep_alive() == duration(60s));
}

namespace {

/// A model of the admission rules, for jobs that finish only when they are told to.
struct pool_model {
  struct entry {
    int number;
    int rank;
  };

  /// Returns false if the real call would throw.
  bool submit(entry job) {
    const bool needs_core = threads < std::max<std::size_t>(options.core_threads, 1);
    if (needs_core || running.size() < threads) {
      threads += needs_core ? 1 : 0;
      start(job.number);
    } else if (queue.size() < options.queue_capacity) {
      queue.push_back(job);
    } else if (threads < options.max_threads) {
      ++threads;
      start(job.number);
    } else {
      ++rejected;
      if (options.on_full == overflow::abort) return false;
      queue.push_back(job);
      const auto victim = options.on_full == overflow::discard
                              ? queue.end() - 1
                              : std::ranges::min_element(queue, {}, &entry::rank);
      completions[victim->number] = "discarded";
      queue.erase(victim);
    }
    return true;
  }

  void finish(int number) {
    std::erase(running, number);
    completions[number] = std::to_string(number);
    ++completed;
    if (queue.empty()) return;
    const auto next = std::ranges::max_element(queue, {}, &entry::rank);
    start(next->number);
    queue.erase(next);
  }

  void cancel(std::size_t index) {
    completions[queue[index].number] = "cancelled";
    queue.erase(queue.begin() + static_cast<std::ptrdiff_t>(index));
  }

  void start(int number) {
    running.push_back(number);
    started.push_back(number);
  }

  thread_pool_options options;
  std::size_t threads = 0, rejected = 0, completed = 0;
  numbers running = {}, started = {};
  std::vector<entry> queue = {};
  std::map<int, std::string> completions = {};
};

thread_pool_options random_options(std::mt19937& random) {
  thread_pool_options options{.core_threads = random() % 4, .keep_alive = forever};
  options.queue_capacity = random() % 4 == 0 ? unbounded : random() % 5;
  options.max_threads = std::max<std::size_t>(options.core_threads, 1) +
                        (options.queue_capacity == unbounded ? 0 : random() % 3);
  constexpr std::array policies{overflow::abort, overflow::discard, overflow::discard_oldest};
  options.on_full = policies[random() % (options.queue_capacity == 0 ? 2 : 3)];
  options.by_priority = random() % 2 == 0;
  return options;
}

void follow_model(unsigned seed) {
  std::mt19937 random(seed);
  pool_model model{random_options(random)};
  turnstile gate;
  thread_pool pool(model.options);
  std::map<int, future<int>> futures;
  for (int step = 0; step < 60; ++step) {
    const auto choice = random() % 10;
    if (choice < 6) {
      const int rank = model.options.by_priority ? static_cast<int>(random() % 5) - 2 : 0;
      const auto submit = [&] { futures[step] = pool.submit(job_priority(rank), gate.job(step)); };
      CHECK(refusal<rejected_execution>(submit).empty() == model.submit({step, rank}));
    } else if (choice < 9 && !model.running.empty()) {
      const int number = model.running[random() % model.running.size()];
      model.finish(number);
      gate.release(number);
      completion_of(futures[number]);
    } else if (!model.queue.empty()) {
      const std::size_t index = random() % model.queue.size();
      CHECK(futures[model.queue[index].number].cancel());
      model.cancel(index);
    }
    CHECK(gate.started(model.started.size()) == model.started);
    CHECK(pool.thread_count() == model.threads);
    CHECK(pool.active_count() == model.running.size());
    CHECK(pool.queued_count() == model.queue.size());
    CHECK(pool.rejected_count() == model.rejected);
    CHECK(pool.completed_count() == model.completed);
  }
  for (const auto& [number, handle] : futures) {
    const auto expected = model.completions.find(number);
    CHECK(handle.is_done() == (expected != model.completions.end()));
    if (expected != model.completions.end())
      CHECK(mentions(completion_of(handle), expected->second.c_str()));
  }
  CHECK(pool.shutdown_now() == model.queue.size());
  gate.open();
}

}  // namespace

TEST_CASE(
    "random submissions, completions and cancellations follow a model of the admission rules") {
  for (unsigned seed = 0; seed < scaled(600); ++seed) {
    CAPTURE(seed);
    follow_model(seed);
  }
}
