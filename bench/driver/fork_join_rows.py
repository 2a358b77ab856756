"""The rows for forks and for the parallel algorithms."""

from model import Row, entry, fib, on, skynet, sum_below, timed

QUEENS = {8: 92, 12: 14_200, 14: 365_596}  # OEIS A000170.
# The nodes of a tree by its seed and levels, as counted by a separate breadth-first search.
DEEP_NODES = {(2, 12): 25_009, (2, 3000): 9_531_241}
BUSHY_NODES = {(4, 8): 11_109, (4, 13): 9_812_026}


def queens(side):
    return entry("queens", [side], QUEENS[side])


def unbalanced_trees(size):
    for kind, nodes, shape in (("deep", DEEP_NODES, (2, size(3000, 12))),
                               ("bushy", BUSHY_NODES, (4, size(13, 8)))):
        yield f"{kind} tree, {shape[1]:,} levels", entry(f"{kind}-tree", shape, nodes[shape])


def when_all_rows(size):
    n, leaves, side = size(39, 20), size(10**8, 10**4), size(14, 8)
    yield timed("fib", f"fib({n}), no cut-off", fib(n), "tbb")
    yield timed("skynet", f"skynet, {leaves:,} leaves", skynet(leaves), "tbb")
    yield timed("queens", f"n-queens {side}", queens(side), "tbb")
    for title, model in unbalanced_trees(size):
        yield timed(model.workload, title, model, "tbb")


def compute_rows(size):
    n, leaves, side = size(35, 20), size(10**7, 10**4), size(12, 8)
    slow = size(2**21, 2**16)  # Whole blocks of 2**16 indices.
    for title, model in ((f"fib({n})", fib(n)),
                         (f"skynet, {leaves:,} leaves", skynet(leaves)),
                         (f"n-queens {side}", queens(side)),
                         *unbalanced_trees(size),
                         ("leaves of 100 ns", entry("slow-leaves", [slow], sum_below(slow)))):
        name = f"compute-{model.workload}"
        ours = model.but("forkline", workload=name)
        serial = on("serial", model.but("", threads=1))
        yield Row(name, f"{title}, by fork_join", "ns", "ns", [ours], on("tbb", model), serial)
        yield Row(f"{name}-1w", f"{title}, by fork_join on one worker", "ns", "ns",
                  [ours.but("forkline", threads=1)], others=serial)


def algorithm_rows(size):
    def row(workload, title, numbers, answer):
        return timed(workload, title, entry(workload, numbers, answer), "tbb")

    # The costly sixteenth must be whole blocks of 2**16 indices.
    for kind, count in ("even", size(2**29, 2**17)), ("skewed", size(2**23, 2**20)):
        yield row(f"reduce-{kind}", f"parallel_reduce, {kind} work", [count], sum_below(count))
    count, rounds = 2**20, size(2000, 2)
    yield row("reduce-array", f"parallel_reduce, an array of {count:,}", [count, rounds],
              rounds * sum_below(count))
    loops, length = size(102_400, 64), 1024
    yield row("reduce-short", f"parallel_reduce, {loops:,} short loops", [loops, length],
              sum_below(loops * length))
    for workload, what, count in (("sort", "random keys", size(4_000_000, 50_000)),
                                  ("sort-few", "keys of 16 values", size(8_000_000, 50_000)),
                                  ("sort-strings", "strings", size(1_000_000, 10_000))):
        yield row(workload, f"parallel_sort, {count:,} {what}", [count], count)
    count = size(4_000_000, 100_000)
    yield row("scan", f"parallel_scan, {count:,} numbers", [count, size(50, 2)], count)
    side = size(1024, 128)
    yield row("matrix", f"recursive matrix product, {side:,} rows", [side], side)


def fork_join_rows(size):
    for group in when_all_rows, compute_rows, algorithm_rows:
        yield from group(size)
