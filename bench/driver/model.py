"""What a row of the report consists of."""

import dataclasses
from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """One contender in a row: a call of `program`, which must give `answer`."""

    label: str
    program: str
    workload: str
    numbers: tuple = ()
    answer: int = 0
    per: float = 1  # What it reports is divided by this.
    threads: int = 2
    backend: str = ""  # forkline's I/O backend.
    pinned: bool = False  # Pins the program to one core, and the client to another.
    client: str = ""  # If set, the workload is a server, and `numbers` are for this client.
    inputs: str = ""  # The files that it reads: "certificate" or "blocks". See inputs.py.
    key: str = ""  # If set, this report is the figure instead of the row's.

    def but(self, label, **changes):
        return dataclasses.replace(self, label=label, **changes)


@dataclass(frozen=True)
class Limit:
    """A figure to compare with that is given, not measured."""

    label: str
    value: float


@dataclass(frozen=True)
class Sweep:
    """Makes a row one column of a table. Its neighbours with the same `name` are the others."""

    name: str
    column: str
    bound: str = "the limit"  # The label of the line that forkline must not exceed.
    is_floor: bool = False  # If set, higher is better, and forkline must not fall below that line.


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    key: str  # Which of a program's reports is the figure. Lower is better.
    unit: str  # "ns", "B", "×", or "" for a count.
    ours: list
    peers: list = ()  # The chart compares forkline with the best of these.
    others: list = ()  # Only the table shows these.
    sweep: Sweep = None


BACKENDS = "io_uring", "epoll"
LABELS = {"forkline": "forkline", "tbb": "oneTBB", "asio": "Asio", "tokio": "tokio", "go": "Go",
          "java": "Java", "bare": "bare loop", "serial": "serial program", "counts": "counts-bench",
          "sharing": "sharing-bench", "bridge-asio": "use_task", "bridge-curl": "curl_client",
          "bridge-postgres": "postgres_connection"}


def entry(workload, numbers, answer, **settings):
    return Entry("forkline", "forkline", workload, tuple(numbers), answer, **settings)


def on(programs, model):
    return [model.but(LABELS[program], program=program) for program in programs.split()]


def on_each_driver(model):
    return [model.but(f"forkline, {backend}", backend=backend) for backend in BACKENDS]


def fibonacci(n):
    low, high = 0, 1
    for _ in range(n):
        low, high = high, low + high
    return low


def sum_below(count):
    return count * (count - 1) // 2


def timed(name, title, model, peers):
    return Row(name, title, "ns", "ns", [model], on(peers, model))


def fib(n):
    return entry("fib", [n], fibonacci(n))


def skynet(leaves):
    return entry("skynet", [leaves], sum_below(leaves))
