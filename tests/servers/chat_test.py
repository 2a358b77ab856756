#!/usr/bin/env python3
"""Usage: chat_server_test.py PROGRAM. Drives the chat_server example on loopback."""

import os
import re
import shlex
import socket
import struct
import subprocess
import sys

EMULATOR = shlex.split(os.environ.get("MESON_EXE_WRAPPER", ""))  # Empty unless cross-compiled.
HANG_GUARD_SECONDS = 120
HELP = "* commands: /name NAME, /join ROOM, /rooms, /quit"


def require(condition, message):
    if not condition:
        raise AssertionError(message)


class Client:
    """Takes a name, and joins a room."""

    def __init__(self, port, name, room):
        self.socket = socket.create_connection(("127.0.0.1", port), HANG_GUARD_SECONDS)
        self.lines = self.socket.makefile("r", encoding="utf-8", newline="\n")
        self.expect(HELP, "* guest joined lobby")
        self.say(f"/name {name}", f"* guest is now {name}")
        self.say(f"/join {room}", f"* {name} joined {room}")

    def say(self, line, *answers):
        self.socket.sendall(line.encode() + b"\n")
        self.expect(*answers)

    def hear(self):
        """None at the end."""
        line = self.lines.readline()
        return line.removesuffix("\n") if line else None

    def expect(self, *lines):
        for wanted in lines:
            heard = self.hear()
            require(heard == wanted, f"expected {wanted!r}, and heard {heard!r}")

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.lines.close()
        self.socket.close()


def rooms_keep_their_lines(port):
    ann, bob, eve = Client(port, "ann", "red"), Client(port, "bob", "red"), Client(port, "eve", "tan")
    ann.expect("* bob joined red")
    ann.say("hi \x1b[2J\r", "ann: hi ?[2J")
    bob.expect("ann: hi ?[2J")
    eve.say("/rooms", "* rooms: red (2) tan (1)")
    eve.say("/what", HELP)
    eve.say("/join two words", "* a name is 1 to 32 letters or digits")
    eve.say("/join red", "* eve joined red")
    eve.say("x" * 1025, "* line too long")
    bob.expect("* eve joined red", "* eve left red")
    bob.reset()
    ann.expect("* eve joined red", "* eve left red", "* bob left red")
    ann.say("/rooms", "* rooms: red (1)")
    ann.say("/quit", None)


def a_slow_reader_holds_up_nobody_and_learns_what_it_missed(port):
    slow, fast = Client(port, "slow", "busy"), Client(port, "fast", "busy")
    slow.expect("* fast joined busy")
    with open("/proc/sys/net/ipv4/tcp_wmem", encoding="ascii") as limits:
        count = int(limits.read().split()[2]) // 1000 + 2000  # More than the kernel holds.
    for first in range(0, count, 20):
        batch = [f"{number:01000}" for number in range(first, min(first + 20, count))]
        fast.say("\n".join(batch), *(f"fast: {line}" for line in batch))

    number = gaps = 0
    while number < count:
        line = slow.hear()
        if gap := re.fullmatch(r"\* you missed (\d+) lines", line):
            number, gaps = number + int(gap[1]), gaps + 1
        else:
            require(line == f"fast: {number:01000}", f"line {number} is out of place")
            number += 1
    require(gaps > 0, "the server kept every line for a client that did not read")


def check(program, workers):
    with subprocess.Popen([*EMULATOR, program, "127.0.0.1:0"], text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT,
                          env=dict(os.environ, FORKLINE_WORKERS=str(workers))) as server:
        try:
            line = server.stdout.readline()
            require(line.startswith("listening on 127.0.0.1:"), f"its first line is {line!r}")
            port = int(line.rpartition(":")[2])
            rooms_keep_their_lines(port)
            a_slow_reader_holds_up_nobody_and_learns_what_it_missed(port)
            last = Client(port, "last", "quiet")
            server.terminate()
            last.expect("* the server is stopping", None)
            complaints = server.communicate(timeout=HANG_GUARD_SECONDS)[0]
            require(server.returncode == 0 and not complaints, f"it ended badly: {complaints}")
        finally:
            server.kill()
    print(f"{workers} workers: ok")


for size in 1, 2, 8:
    check(sys.argv[1], size)
