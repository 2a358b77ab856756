"""The rows that count what the runtime does, to show what would grow with the number of cores."""

from model import Entry, Row, Sweep, fibonacci, sum_below

WORKERS = 2, 8, 64
COUNTS = (("shared atomic writes", "sharing", "atomic-writes"),
          ("shared plain writes", "sharing", "plain-writes"),
          ("wake-ups", "counts", "wakeups"),
          ("steal attempts", "counts", "steal-attempts"),
          ("steals", "counts", "steals"),
          ("membarrier calls", "counts", "membarriers"))


def sweep(workload, each, numbers, answer, per):
    name = f"cores-{workload}"
    for workers in WORKERS:
        lines = [Entry(label, program, workload, numbers, answer, per, workers, key=key)
                 for label, program, key in COUNTS]
        yield Row(f"{name}-{workers}w", f"counts for {each}, by the number of workers", "", "", lines,
                  sweep=Sweep(name, str(workers)))


def count_rows(size):
    n = size(31, 15)
    forks = fibonacci(n + 1) - 1
    yield from sweep("fib", f"each million forks of fib({n})", (n,), fibonacci(n), forks / 10**6)
    width, rounds = size(1000, 50), size(25, 2)
    yield from sweep("wide", f"each of a when_all's {width:,} branches that suspend",
                     (width, rounds), rounds * sum_below(width), width * rounds)
    batch = size(128, 8)
    for what, rounds in ("connection", size(30, 2)), ("request", size(200, 2)):
        yield from sweep(f"{what}s", f"each {what}, {batch} at a time", (batch, rounds),
                         batch * rounds, batch * rounds)
