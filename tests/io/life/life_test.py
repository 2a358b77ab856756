#!/usr/bin/env python3
"""Usage: life_test.py SUBJECT BACKEND BUILD [PLUGIN]

Starts and ends a process in each way that the tables list. Each must work, or be refused with a
message that names the cause. BUILD is static, shared or sanitized. The steps are defined in
surroundings.cpp and subject.cpp.
"""

import collections
import fcntl
import itertools
import os
import re
import signal
import socket
import subprocess
import sys
import termios
import time
import unittest

SUBJECT, BACKEND, BUILD, *PLUGIN = sys.argv[1:]
SKIPPED = 77
PATIENCE = 120  # Seconds. Only a subject that hangs takes this long.
MIB = 1 << 20

# `says` is a pattern for stderr. If it is None, stderr must be empty.
Row = collections.namedtuple("Row", "steps status says", defaults=(0, None))
CHILDREN = "child group dropped_group"
# The io_uring run leaves the choice to the runtime where a step may take io_uring away.
MAY_LOSE_RING = ("io_uring", "locked_memory", "threads=", "clone3", "address_space", "descriptors=")


def refused(steps, cause):
    return Row(steps, 1, cause)


ANY_BUILD = [
    Row(f"work {CHILDREN} pipeline"),
    Row("close=0 exec listen_first work child closed=0"),
    Row("close=1 exec listen_first work child closed=1"),
    Row("close=012 exec listen_first work child closed=012"),
    refused("close=0 exec copy", "Bad file descriptor"),
    Row("close=012 work=global closed=012"),
    Row(f"ignore={signal.SIGPIPE:d} ignore={signal.SIGTERM:d} exec work child"),
    Row("dump_and_set"),
    Row("block_signals exec work child dump_and_set"),
    refused(f"ignore={signal.SIGCHLD:d} exec work child", "SIGCHLD is ignored"),
    refused(f"ignore={signal.SIGCHLD:d} enosys=pidfd_open exec child", "SIGCHLD is ignored"),
    Row(f"eperm=pidfd_open {CHILDREN}"),
    Row(f"enosys=pidfd_open {CHILDREN}"),
    Row(f"eperm=pidfd_send_signal {CHILDREN}"),
    Row("fork setsid fork close=012 work child"),
    *(Row(f"end={owner},main,exit", 7) for owner in ("static", "global")),
    *(Row(f"end={owner},main,return") for owner in ("local", "static", "global")),
]

# A sanitizer needs /proc, much address space and many system calls. It also reports the threads
# and the memory that are left when a process ends with a runtime alive.
PLAIN_BUILD = [
    *(Row(f"{error}={call} work child") for error in ("eperm", "enosys") for call in (
        "io_uring_setup", "io_uring_enter", "io_uring_register", "membarrier", "epoll_pwait2",
        "openat2", "prctl", "preadv2", "pwritev2", "statx", "sched_getaffinity")),
    *(refused(f"eperm={call} work", call.rstrip("2")) for call in (
        "timerfd_create", "timerfd_settime", "eventfd2")),
    Row("enosys=clone3 work child"),
    refused("eperm=clone3 work", "seccomp.*clone3"),
    Row("eperm=sched_getaffinity worker_count"),
    Row("eperm=sched_getaffinity pinned", 0, "sched_getaffinity is forbidden"),
    Row("eperm=sched_setaffinity pinned", 0, "runs unpinned"),
    Row("descriptors=32 exec work child start_at_limit"),
    *(refused(f"descriptors={count} work", "Too many open files") for count in range(3, 9)),
    refused("unprivileged threads=1 work", "too many threads"),
    Row("unprivileged detach_at_limit"),
    Row("unprivileged locked_memory=0 work"),
    Row(f"stack={MIB // 8} exec work deep_stack"),
    Row(f"address_space={1024 * MIB} exec work"),
    refused(f"address_space={MIB} work", "no memory for a stack|bad_alloc"),
    Row(f"pid_1 exec work {CHILDREN}"),
    Row("pid_1 reused_id"),
    Row("pid_1 eperm=pidfd_send_signal reused_id"),
    # `pipeline` starts the subject again, and the loader needs /proc to find a shared build.
    Row(f"no_proc work pinned {CHILDREN}" + ("" if BUILD == "shared" else " pipeline")),
    Row("work fork setsid work child"),
    Row("work=global fork setsid work child"),
    refused("work=global fork work=global", r"made before fork\(\)"),
    Row("end=leaked,main,return"),
    *(Row(f"end={owner},{thread},exit", 7) for owner, thread in itertools.product(
        ("local", "static", "global", "leaked"), ("worker", "blocking", "pool", "outside"))),
    *(Row(f"end={owner},main,exit", 7) for owner in ("local", "leaked")),
    *(Row(f"end=global,{thread},{way}", status)
      for thread in ("main", "worker", "blocking", "outside")
      for way, status in (("quick_exit", 7), ("signal", -signal.SIGTERM))),
]


def plugin_rows(path):
    for own in "use_local_runtime", "use_static_runtime":
        yield Row(f"plugin={own},{path}")
    for crossing in ("make_sleeping_task", "make_ready_task", "make_generator", "call_spawn",
                     "use_host_runtime"):
        steps = f"plugin={crossing},{path}"
        yield Row(steps) if BUILD == "shared" else refused(steps, "two copies of forkline")


def start(steps, **streams):
    may_choose = BACKEND == "io_uring" and any(word in steps for word in MAY_LOSE_RING)
    environment = {**os.environ, "FORKLINE_BACKEND": "automatic" if may_choose else BACKEND}
    environment.pop("FORKLINE_WORKERS", None)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, **streams}
    return subprocess.Popen([SUBJECT, *steps.split(" ")], env=environment, stderr=subprocess.PIPE,
                            **streams)


def finish(subject):
    with subject:
        try:
            return subject.communicate(timeout=PATIENCE)[1].decode()
        finally:
            subject.kill()


class Life(unittest.TestCase):
    def check(self, subject, status=0, says=None):
        # A stall report tells only of the machine's load.
        said = re.sub(r"forkline: .* has held worker .*\n", "", finish(subject))
        if subject.returncode == SKIPPED:
            self.skipTest("this machine does not allow it")
        self.assertEqual(subject.returncode, status, said[-2000:])
        self.assertRegex(said, says or r"\A\Z")

    def test_a_listener_from_a_supervisor_is_adopted(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.check(start(f"adopt={listener.fileno()}", pass_fds=[listener.fileno()]))

    def test_a_socket_serves_as_input_and_output_in_either_mode(self):
        for is_blocking in True, False:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                theirs.setblocking(is_blocking)
                ours.settimeout(PATIENCE)
                subject = start("copy", stdin=theirs, stdout=theirs)
                for message in b"a", b"b":
                    ours.sendall(message)
                    self.assertEqual(ours.recv(1), message)
                ours.shutdown(socket.SHUT_WR)
                self.check(subject)
                self.assertEqual(os.get_blocking(theirs.fileno()), is_blocking)

    def test_a_report_waits_for_room_in_a_nonblocking_stderr(self):
        subject = start("nonblocking=2 long_error")
        room = fcntl.fcntl(subject.stderr, fcntl.F_GETPIPE_SZ)
        unread = bytearray(4)
        while subject.poll() is None and int.from_bytes(unread, sys.byteorder) < room:
            time.sleep(0.001)
            fcntl.ioctl(subject.stderr, termios.FIONREAD, unread)
        self.check(subject, 0, f"^forkline: unobserved error: x{{{MIB}}} end\n")


def main():
    if "asks for io_uring, but" in finish(start("work")):
        sys.exit(SKIPPED)
    rows = ANY_BUILD + (PLAIN_BUILD + list(plugin_rows(*PLUGIN)) if BUILD != "sanitized" else [])
    for row in rows:
        setattr(Life, f"test: {row.steps}",
                lambda self, row=row: self.check(start(row.steps), row.status, row.says))
    unittest.main(argv=sys.argv[:1])


if __name__ == "__main__":
    main()
