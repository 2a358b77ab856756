"""The rows for mixed work. Each is swept over a length, so that a cliff in the policy shows."""

from model import Limit, Row, Sweep, entry, on, on_each_driver, sum_below

PEERS = "tokio go"


def point(name, title, key, unit, length_us, model, limits, bound="the limit", peers=PEERS):
    """One column of the sweep `name`."""
    column = f"{length_us // 1000}ms" if length_us >= 1000 else f"{length_us}us"
    return Row(f"mixed-{name}-{column}", title, key, unit, [model],
               others=[*on(peers, model), *limits], sweep=Sweep(f"mixed-{name}", column, bound))


def share_rows(size):
    # A sleeper is not always runnable, so it has no fair time of its own.
    mixes = (("sleepers", "a computation and 4 sleepers", 4, 1, ["computation"], 1),
             ("relays", "a computation and 4 relays", 4, 1, ["computation", "busy"], 1),
             ("readers", "a reader and 4 computations", 1, 4, ["computation", "busy"], 0))
    for kind, mix, busy, computations, sides, shortest in mixes:
        for workers, pool in (1, "one worker"), (2, "two workers"):
            for side in sides:
                whose = "computations" if side == "computation" else kind
                title = f"{mix}, {pool}: time over fair time, for the {whose}"
                for length in shortest, 30, 300, 3000:
                    model = entry(f"share-{kind}", [length, busy, computations, size(300, 5)],
                                  busy + computations, threads=workers)
                    yield point(f"share-{kind}-{workers}w-{side}", title, side, "×", length, model,
                                [Limit("the limit", 1.6)])


def group_rows(size):
    for busy in 1, 64:
        title = f"a computation, and relays ({busy}) with a fifth of the shares: how far off they are"
        for length in 1, 30, 300, 1000:
            model = entry("share-groups", [length, busy, size(500, 5)], busy + 1)
            yield point(f"groups-{busy}", title, "miss", "×", length, model,
                        [Limit("the limit", 1.2)], peers="")


def request_rows(size):
    clients = size(256, 16)
    for key, what, unit, limit in (("slowest", "slowest over mean", "×", 4),
                                   ("refused", "replies that took 2 s", "", 0)):
        # Only a run of more than 2 s can show a refusal.
        for length, duration_ms in (50, 500), (200, 500), (1000, 2500), (3000, 2500):
            model = entry("serve-computing", [clients, length, size(duration_ms, 10)], clients,
                          client="compute-flood")
            yield point(f"clients-{key}", f"{clients} clients whose requests compute: {what}", key,
                        unit, length, model, [Limit("the limit", limit)])

    count = size(500, 10)
    for length in 10, 100, 300, 1000:
        model = entry("serve-computing", [count, length, 3, size(1_000_000, 10_000)], count,
                      client="compute-probe")
        yield point("short", "short requests among 3 long ones: p99, which must be below Go's",
                    "p99", "ns", length, model, [], bound="Go")


def timeout_rows(size):
    crowd = size(128, 4)
    for name, where, others, limit_ms, count in (("alone", "alone", 0, 20, 9),
                                                 ("crowd", f"among {crowd}", crowd, 100, 3)):
        count = size(count, 1)
        for length in 10, 100, 500, 2000:
            model = entry("timeout", [length, others, size(limit_ms, 2), count], count)
            yield point(f"timeout-{name}", f"a timeout around a loop, {where}: median lateness",
                        "median", "ns", length, model,
                        [Limit("the limit", 10_000_000 + 8 * 1000 * length)])


def overlap_rows(size):
    for what in "jobs", "stages":
        for length in 50, 100, 300, 1000:
            rounds = size(100_000 // length, 4)
            model = entry(f"two-{what}", [length, rounds], 2 * sum_below(rounds))
            yield point(f"two-{what}", f"two {what}: time on two workers over time on one", "ratio",
                        "×", length, model, [Limit("the limit", 1 / 1.4), Limit("the aim", 1 / 1.8)])


def light_load_rows(size):
    for key, what, unit, limits in (
            ("wakeups", "wake-ups", "", [Limit("the limit", 1.5), Limit("the aim", 1)]),
            ("cpu", "server CPU", "ns", [])):
        for period, column in (200, "200us"), (1000, "1ms"), (5000, "5ms"), (20_000, "20ms"):
            count = size(400_000 // period, 3)
            model = entry("serve", [1, count, period], count, per=count, client="paced")
            yield Row(f"mixed-light-{key}-{column}", f"one request in each period: {what} for each",
                      key, unit, on_each_driver(model),
                      others=[*on(f"{PEERS} bare", model), *limits],
                      sweep=Sweep(f"mixed-light-{key}", column))


def mixed_rows(size):
    for group in (share_rows, group_rows, request_rows, timeout_rows, overlap_rows,
                  light_load_rows):
        yield from group(size)
