"""Running a row's contenders in turn, and checking each answer."""

import os
import re
import shlex
import statistics
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field

from inputs import Inputs
from model import Limit
from programs import Missing, environment

# A row gets more than LEAST_RUNS only while it fits in SECONDS_PER_ROW, which keeps the whole suite
# to a few minutes.
LEAST_RUNS, MOST_RUNS, SECONDS_PER_ROW = 3, 9, 9
RUN_LIMIT_SECONDS = 120


class Failure(Exception):
    """A program crashed, hung or gave a wrong answer."""


@dataclass
class Result:
    label: str
    role: str  # "ours", "peer" or "other".
    samples: list = field(default_factory=list)
    missing: str = ""
    failure: str = ""

    @property
    def median(self):
        return statistics.median(self.samples) if self.samples else None

    @property
    def spread(self):
        """Half the range of the samples, as a fraction of their median."""
        return (max(self.samples) - min(self.samples)) / 2 / self.median if self.median else None


def reports_in(text):
    """A later report replaces an earlier one of the same name."""
    lines = (line.partition(" ") for line in text.splitlines())
    return {name: int(value) if value.isdigit() else float(value) for name, _, value in lines
            if re.fullmatch(r"\d+(\.\d+)?", value)}


class Runner:
    def __init__(self, programs, verbose):
        self.programs = programs
        self.verbose = verbose
        self.inputs = Inputs(programs.directory / "bench/inputs")
        self.swept = {}  # The reports of each run of a sweep, by entry and run.

    def prepare(self, entry):
        self.programs.get(entry.program, entry.backend)
        if entry.client:
            self.programs.get("client")
        self.inputs.directory_with(entry.inputs)

    def sample(self, row, entry, run):
        """Sweeps that show different figures of the same entry share its runs."""
        if entry.workload == "compile":
            start = time.monotonic_ns()
            self._finish(self.programs.compile_command(entry.program), {"CCACHE_DISABLE": "1",
                                                                        **os.environ})
            return time.monotonic_ns() - start
        call = entry.but("", key=""), run
        reports = row.sweep and self.swept.get(call) or self._run(entry)
        if row.sweep:
            self.swept[call] = reports
        key = entry.key or row.key
        if key not in reports:
            raise Failure(f"it did not report '{key}'")
        return reports[key] / entry.per

    def _run(self, entry):
        command = [*self._pin(entry, 0), *self.programs.get(entry.program, entry.backend).command,
                   entry.workload, entry.threads]
        directory = self.inputs.directory_with(entry.inputs)
        if entry.client:
            reports = self._serve(command, entry, directory)
        else:
            reports = self._finish([*command, *entry.numbers], environment(entry.backend), directory)
        if reports.get("answer") != entry.answer:
            raise Failure(f"it answered {reports.get('answer')}, not {entry.answer}")
        return reports

    @staticmethod
    def _pin(entry, index):
        cores = sorted(os.sched_getaffinity(0))
        return ["taskset", "-c", cores[index % len(cores)]] if entry.pinned else []

    def _words(self, command):
        words = [str(word) for word in command]
        if self.verbose:
            print("+", shlex.join(words), file=sys.stderr)
        return words

    def _finish(self, command, env=None, directory=None):
        try:
            done = subprocess.run(self._words(command), env=env, stdin=subprocess.DEVNULL,
                                  capture_output=True, text=True, timeout=RUN_LIMIT_SECONDS,
                                  cwd=directory, check=False)
        except (subprocess.TimeoutExpired, OSError) as error:
            raise Failure(str(error)) from error
        if done.returncode != 0:
            raise Failure(f"exit status {done.returncode}: {done.stderr.strip()}")
        return reports_in(done.stdout)

    def _serve(self, command, entry, directory):
        # Leaving the block closes the server's input, and waits for the server to exit.
        with subprocess.Popen(self._words(command), env=environment(entry.backend), text=True,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=directory) as server:
            watchdog = threading.Timer(RUN_LIMIT_SECONDS, server.kill)
            watchdog.daemon = True
            watchdog.start()
            port = reports_in(server.stdout.readline()).get("port")
            if port is None:
                raise Failure("the server did not start")
            reports = self._finish([*self._pin(entry, 1), *self.programs.get("client").command,
                                    entry.client, 1, port, server.pid, *entry.numbers],
                                   directory=directory)
        watchdog.cancel()
        if server.returncode != 0:
            raise Failure(f"the server's exit status was {server.returncode}")
        return reports


def measure(row, runner, runs):
    """Returns a Result for each contender. If `runs` is None, slower rows get fewer runs."""
    if row.sweep:
        runs = runs or LEAST_RUNS
    results, turns = [], []
    for role, entries in ("ours", row.ours), ("peer", row.peers), ("other", row.others):
        for entry in entries:
            result = Result(entry.label, role)
            results.append(result)
            if isinstance(entry, Limit):
                result.samples.append(entry.value)
                continue
            try:
                runner.prepare(entry)
                turns.append((entry, result))
            except Missing as reason:
                result.missing = str(reason)

    start = time.monotonic()
    for done in range(runs or MOST_RUNS):
        elapsed = time.monotonic() - start
        if not runs and done >= LEAST_RUNS and elapsed + elapsed / done > SECONDS_PER_ROW:
            break
        for entry, result in turns:
            try:
                if not result.failure:
                    result.samples.append(runner.sample(row, entry, done))
            except Failure as failure:
                result.failure, result.samples = str(failure), []
        turns = turns[1:] + turns[:1]  # Rotate, so that no contender always goes first.
    return results
