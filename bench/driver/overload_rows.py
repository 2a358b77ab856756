"""The rows for an overloaded service. Each is swept over the load. Here, higher is better."""

from model import Limit, Row, Sweep, entry

WORKERS = 2


def overload_rows(size):
    for work_ms, limit_ms in (10, 300), (2, 20), (25, 100):
        for kind, who in ("closed", "clients that come straight back"), ("open", "random arrivals"):
            name = f"overload-{kind}-{work_ms}ms"
            title = (f"{who}, {work_ms} ms of work in {limit_ms} ms: "
                     "answers in time over the peak rate")
            # This many clients could all just be answered in time.
            capacity = WORKERS * limit_ms // work_ms if kind == "closed" else 1
            for load in 2, 5, 15, 50:
                limited, plain = (
                    entry(f"overload-{kind}",
                          [work_ms * 1000, limit_ms, load * capacity, has_limiter, size(2000, 10)],
                          0, threads=WORKERS) for has_limiter in (1, 0))
                yield Row(f"{name}-{load}x", title, "share", "×", [limited],
                          others=[plain.but("without the limiter"), Limit("the least", 0.8)],
                          sweep=Sweep(name, f"{load}x", "the least", is_floor=True))
