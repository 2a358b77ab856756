"""What is measured: each row of the table, its contenders and its right answer."""

from bridge_rows import bridge_rows
from count_rows import count_rows
from fork_join_rows import fork_join_rows
from io_rows import io_rows
from mixed_rows import mixed_rows
from model import BACKENDS, Limit, Row, entry, fib, on, on_each_driver, skynet, sum_below, timed
from overload_rows import overload_rows

STALL_NS = 300_000_000


def tokio_apart(model):
    return model.but("tokio, computing apart", program="tokio", workload=model.workload + "-apart")


def under_compute(name, what, model):
    """Compares a latency under a load of fork_join with the same under when_all."""
    return Row(name, f"{what} under compute, p99", "p99", "ns",
               [model.but("forkline, compute", workload=f"compute-{model.workload}")],
               others=[model.but("forkline, when_all")])


def spawn(count, batch):
    return entry("spawn", [count, batch], sum_below(count), per=count)


def timers(count, pending):
    return entry("timers", [count, pending], count, per=count)


def flood(connections, requests):
    return entry("serve", [connections, requests], requests, per=requests, client="flood")


def task_rows(size):
    count = size(1_000_000, 2000)
    yield timed("spawn", "spawn and await, one at a time", spawn(count, 1), "tokio go")
    yield timed("spawn-batch", "spawn and await, 1,000 at a time", spawn(count, 1000), "tokio go")
    yield timed("round-trip", "channel round trip",
                entry("round-trip", [count], count, per=count), "tokio go")
    yield timed("channel", "channel, 4 senders and 4 receivers",
                entry("channel", [2 * count], sum_below(2 * count), per=2 * count), "tokio go")
    yield timed("mutex", "contended fair mutex", entry("mutex", [count], count, per=count), "tokio")
    tasks = count // 10
    cancel = entry("cancel", [tasks], 5 * tasks)
    yield Row("cancel-propagate", f"cancel {tasks:,} tasks, propagate", "ns", "ns",
              [cancel.but("forkline", workload="cancel-propagate")], on("tokio", cancel))
    yield timed("cancel", f"cancel {tasks:,} tasks, plain awaits", cancel, "tokio")
    yield Row("cancel-or-finish", f"cancel {tasks:,} tasks, or let them finish", "ns", "ns",
              [cancel.but("forkline", workload="cancel-waiters")],
              others=[cancel.but("forkline, finishing", workload="finish-waiters")])
    yield timed("timers", f"arm and cancel a timer, {count:,} pending", timers(count, count),
                "tokio asio")
    yield timed("pool", f"thread_pool, {count:,} small jobs",
                entry("pool", [count, 4], sum_below(count)), "java")


def latency_rows(size):
    count = size(300, 10)
    sleep = entry("sleep", [count], count)
    yield Row("sleep", "lateness of a 1 ms sleep, median", "median", "ns", [sleep],
              [sleep.but("nanosleep", program="bare")], on("tokio go", sleep))

    count = size(1000, 10)
    ticks = entry("ticks-loaded", [count], count, threads=1, pinned=True)
    yield Row("loaded-timers", "timer lateness under fork/join, p99", "p99", "ns", [ticks],
              [*on("tokio go", ticks), tokio_apart(ticks)])
    echo = entry("serve-loaded", [1, count], count, threads=1, pinned=True, client="probe")
    yield Row("loaded-echo", "echo latency under fork/join, p99", "p99", "ns", on_each_driver(echo),
              [*on("tokio go", echo), tokio_apart(echo)])
    yield under_compute("loaded-timers-compute", "timer lateness", ticks)
    for backend in BACKENDS:
        yield under_compute(f"loaded-echo-compute-{backend}", f"echo latency on {backend}",
                            echo.but("", backend=backend))

    count = size(450, 20)
    stall = [Limit("the stall", STALL_NS)]
    ticks = entry("ticks-stalled", [count], 8 * count)
    yield Row("stalled-timers", "worst timer delay while a worker blocks", "worst", "ns", [ticks],
              on("tokio go", ticks), stall)
    echo = entry("serve", [8, count], count, client="probe-stalled")
    yield Row("stalled-echo", "worst echo delay while a worker blocks", "worst", "ns",
              on_each_driver(echo), on("tokio go", echo), stall)


def server_rows(size):
    requests, many = size(60_000, 500), size(5000, 200)
    for name, pinned_name, count in (("echo-eight", "echo-pinned-eight", 8),
                                     ("echo-few", "echo-pinned", 128),
                                     ("echo-many", "echo-pinned-many", many)):
        model = flood(count, requests)
        yield Row(name, f"server CPU per request, {count:,} connections", "cpu", "ns",
                  on_each_driver(model), on("tokio asio", model), on("bare go", model))
        model = model.but("", threads=1, pinned=True)
        yield Row(pinned_name, f"server CPU per request, {count:,} connections, pinned", "cpu", "ns",
                  on_each_driver(model), on("tokio asio", model), on("bare go", model))


def memory_rows(size):
    tasks = size(100_000, 1000)
    yield Row("memory-task", "memory of a sleeping task", "bytes", "B",
              [entry("sleepers", [tasks], tasks, per=tasks)], others=[Limit("the limit", 512)])
    count = size(5000, 50)
    idle = entry("serve-lean", [count], count, per=count, client="idle")
    yield Row("memory-connection", "memory of an idle connection", "bytes", "B",
              on_each_driver(idle), others=[Limit("the limit", 1024)])
    leaves = size(10**7, 10**4)
    yield Row("memory-tree", "peak memory of a fork tree", "peak", "B",
              [skynet(leaves).but(f"{leaves:,} leaves")],
              others=[skynet(leaves // 1000).but(f"{leaves // 1000:,} leaves")])


def scale_rows(size):
    def tenfold(what, key, count, model):
        large, small = (model(each).but(f"{each:,} {what}") for each in (count, count // 10))
        return Row(f"scale-{what}", f"cost of each at ten times the {what}", key, "ns", [large],
                   others=[small])

    count, requests = size(1_000_000, 1000), size(60_000, 500)
    # One batch each, so that both pay for fresh pages.
    yield tenfold("tasks", "ns", count, lambda tasks: spawn(tasks, tasks))
    yield tenfold("timers", "ns", count, lambda pending: timers(count, pending))
    yield tenfold("connections", "cpu", size(5000, 50), lambda each: flood(each, requests))
    for name, model in ("fib", fib(size(36, 20))), ("echo", flood(128, requests)):
        two, *more = (model.but(f"{count} workers", threads=count) for count in (2, 8, 64))
        yield Row(f"workers-{name}", f"{name} with more workers than cores", "ns", "ns", more,
                  others=[two])


def simulation_rows(size):
    tests, requests = size(100, 2), 1000
    for connections, length in (3, 64), (48, 64), (3, 16384):
        simulated = entry("tests-simulated", [tests, requests, connections, length],
                          tests * requests, per=tests * requests, threads=1)
        real = simulated.but("real loopback, 1 worker", workload="tests-real")
        yield Row(f"simulation-{connections}x{length}",
                  f"CPU for each request of {length} bytes to three hosts, on {connections} "
                  "connections", "cpu", "ns", [simulated.but("simulated")],
                  others=[real, real.but("real loopback, 2 workers", threads=2)])


def all_rows(tiny):
    """With `tiny`, the sizes are only large enough to check the answers."""
    groups = (fork_join_rows, task_rows, latency_rows, server_rows, io_rows, memory_rows,
              scale_rows, mixed_rows, overload_rows, simulation_rows, bridge_rows, count_rows)
    rows = [row for group in groups for row in group(lambda full, small: small if tiny else full)]
    if not tiny:
        rows.append(timed("compile", "compile the echo example", entry("compile", [], 0), "asio"))
    return rows
