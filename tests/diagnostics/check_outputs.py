#!/usr/bin/env python3
"""Gives forkline's diagnostics to the tools that users give them to.

usage: check_outputs.py gdb|crash|trace|promtool SUBJECT
"""

import json
import os
import pathlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from xml.etree import ElementTree

HERE = pathlib.Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SKIPPED = 77
EMULATOR = shlex.split(os.environ.get("MESON_EXE_WRAPPER", ""))  # Empty unless cross-compiled.

# Each name, and what a reader of the trace should get back.
NAMES = {
    b'quote" and \\': 'quote" and \\',
    b'"} 1\nforged{a="b': '"} 1\nforged{a="b',
    b"\x1b[2J\r\t\x7f": "\x1b[2J\r\t\x7f",
    b"</text><script>&": "</text><script>&",
    "é世😀\u2028\u202e".encode(): "é世😀\u2028\u202e",
    b"\xff\xc0\xa2\xe4\xb8": "\ufffd" * 5,
    b"\xfe\xc0\xa2\xe4\xb8": "\ufffd" * 5,
    "世".encode() * 100: "世" * 17,
}


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=300, check=False,
                          env={**os.environ, "LC_ALL": "C.UTF-8", "DEBUGINFOD_URLS": ""})
    require(done.returncode == 0, f"{command[0]} failed", done.stdout, done.stderr)
    return done.stdout.decode("utf-8")


def require(condition, complaint, *evidence):
    if not condition:
        texts = [each.decode(errors="replace") if isinstance(each, bytes) else str(each)
                 for each in evidence]
        sys.exit("\n----\n".join([complaint, *texts]))


def find_tool(name, *directories):
    found = shutil.which(name, path=os.pathsep.join([*map(str, directories), os.environ["PATH"]]))
    if not found:
        print(f"{name} is not installed: see docs/contributing.md")
        sys.exit(SKIPPED)
    return found


def ask_gdb(commands, *program):
    """Runs the program until it stops. Returns gdb's output, live and then from a core file."""
    gdb = [find_tool("gdb"), "-nx", "-batch", "-x", ROOT / "tools/gdb/forkline.py",
           "-iex", "set print frame-arguments none"]
    with tempfile.TemporaryDirectory() as directory:
        core = f"{directory}/core"
        ask = [part for each in (r"echo <<<\n", *commands, r"echo >>>\n") for part in ("-ex", each)]
        live = run(*gdb, "-ex", "break subject_is_ready", "-ex", "run", *ask,
                   "-ex", f"generate-core-file {core}", "--args", *program)
        return live, run(*gdb, *ask, program[0], core)


def answer_in(output):
    return re.search("<<<\n(.*)>>>\n", output, re.S)[1]


def split_times(dump):
    pattern = re.compile(r"(?<=  for )(?:at least )?([\d.]+)")
    return pattern.sub("T", dump), [float(each) for each in pattern.findall(dump)]


def check_gdb(subject):
    began = time.monotonic()
    live, dead = ask_gdb(["forkline-tasks"], subject, "dump", *NAMES)
    own = re.search(r'^\d+ tasks on 2 workers\n((task |unnamed | ).*\n)+', live, re.M)[0]
    own, own_times = split_times(own)
    for source, output in ("a live process", live), ("a core file", dead):
        seen, times = split_times(answer_in(output))
        require(seen == own, f"From {source}, gdb's dump differs from the program's", seen, own)
        # gdb reads the clock at another moment, which shifts every time alike, down to zero.
        shift = max(times) - max(own_times)
        require(all(abs(max(mine + shift, 0) - its) < 0.0005 for mine, its in zip(own_times, times))
                and 0 < max(times) <= time.monotonic() - began, "Wrong times", times, own_times)
    require("for at least" in dead and "for at least" not in live, "Wrong clock", live, dead)

    lines = (HERE / "subject.cpp").read_text("utf-8").splitlines()
    for name in "alice", "bob":
        line = next(n for n, text in enumerate(lines, 1) if text.endswith(f"// {name} waits here"))
        require(re.search(f'task "{name}"\n  at .*subject.cpp:{line}\n  waits for a mutex\n', own),
                f"The dump does not show {name} at line {line}", own)
    require(own.count("running on worker") == 2 and "1 unstarted fork" in own
            and own.count("branch\n") == 10, "The dump lacks a branch", own)
    for wanted in ('running on worker .*, in group "back"\n', 'a timer, in group "é世😀',
                   "an event, on a strand, pinned to worker 1\n",
                   'locked by task "alice"\n', "locked by 1 reader, including unnamed task #1\n",
                   "locked by code outside any task\n", "locked by a task that has ended",
                   'task "yields"\n(  at .*\n)?  waits for a worker\n',
                   'task "computes"\n  waits for a worker\n'):
        require(re.search(wanted, own), f"The dump lacks {wanted!r}", own)


def check_crash(subject):
    lines = (HERE / "crash_subject.cpp").read_text("utf-8").splitlines()
    marks = {text.partition("  // ")[2]: n for n, text in enumerate(lines, 1)}

    def chain(*awaits):
        places = [f"at crash_subject.cpp:{marks[each]}\n" for each in ("outer", *awaits)]
        places[-1] = "running " + places[-1]
        return 'task "parent"\n  task "child"\n' + "".join("    " + each for each in places)

    for how, wanted in {
        "resumed": chain("resumed", "abort"),
        "nested": chain("nested", "call", "at once"),
        "recursive": chain("recursive", "recurse", "recurse", "bottom"),
        "branch": chain("branch", "bottom"),
        "simulated": chain("resumed", "abort"),
        "function": "unnamed task\n"
                    "  running, but no coroutine of this task was found on the stack\n",
        "thread": "",
    }.items():
        commands = ["forkline-backtrace", r"echo ---\n", "forkline-tasks"]
        for output in ask_gdb(commands, subject, how):
            seen, dump = re.sub(r"at \S*/", "at ", answer_in(output)).split("---\n")
            require(seen == wanted, f"Wrong chain for {how}", seen, wanted)
            require(how != "simulated" or "  for 0.050 s\n" in dump, "Wrong simulated time", dump)


def check_trace(subject):
    text = run(*EMULATOR, subject, "trace", *NAMES)
    events = json.loads(text)["traceEvents"]
    lanes = [event["args"]["name"] for event in events if event["name"] == "thread_name"]
    require(lanes == ["worker 0", "worker 1", "other threads"], "Wrong lanes", lanes)

    slices = [event for event in events if event["ph"] == "X"]
    tasks = [event for event in slices if event["cat"] == "task"]
    missing = {*NAMES.values(), "alice", "bob", "stuck"} - {event["name"] for event in tasks}
    require(not missing, "Names are missing", missing)
    grouped = {(event["name"], event.get("args", {}).get("group")) for event in tasks}
    missing = {*zip(NAMES.values(), NAMES.values()), ("stuck", "back"), ("alice", None)} - grouped
    require(not missing, "Groups are missing", missing)
    require(any(event["cat"] == "steal" for event in slices), "There is no steal")
    for lane in {event["tid"] for event in tasks}:
        spans = sorted((each["ts"], each["dur"]) for each in tasks if each["tid"] == lane)
        require(all(round(start + length, 3) <= later[0]
                    for (start, length), later in zip(spans, spans[1:])), "Slices overlap", spans)

    wakes = {event["bind_id"]: event["ts"] for event in slices if event.get("flow_out")}
    runs = {event["bind_id"]: event["ts"] for event in tasks if event.get("flow_in")}
    require(len(wakes) >= len(NAMES) and wakes.keys() == runs.keys()
            and all(wakes[arrow] <= runs[arrow] for arrow in wakes), "Wrong arrows", wakes, runs)

    picture = ElementTree.fromstring(run(ROOT / "tools/draw-trace", "-", stdin=text.encode()))
    require("</text><script>&" in picture.itertext(), "A name is not text in the picture")


def check_promtool(subject):
    promtool = find_tool("promtool", ROOT / "build-tools")
    text = run(*EMULATOR, subject, "metrics", *NAMES, "twice", "twice")
    run(promtool, "check", "metrics", stdin=text.encode())
    # promtool lets a repeated series pass, which a server would drop.
    series = [line.rpartition(" ")[0] for line in text.split("\n") if line.startswith("forkline_")]
    require(len(series) == len(set(series)), "A series is repeated", text)
    pools = [each for each in series if each.startswith("forkline_pool_threads{")]
    require(len(pools) == len(NAMES) + 2 and "\nforged" not in text, "A pool is lost", text)
    groups = [each for each in series if each.startswith("forkline_group_shares{")]
    require(len(groups) == len(NAMES) + 4, "A group is lost", text)


CHECKS = {"gdb": check_gdb, "crash": check_crash, "trace": check_trace, "promtool": check_promtool}
CHECKS[sys.argv[1]](sys.argv[2])
