#!/usr/bin/env python3
"""Drives the echo_server example with a client that shares no code with it.

Usage: echo_server_test.py PROGRAM. FORKLINE_BACKEND chooses the driver.
"""

import asyncio
import contextlib
import os
import random
import resource
import shlex
import socket
import struct
import subprocess
import sys
import time

CONNECTIONS = 1000
EMULATOR = shlex.split(os.environ.get("MESON_EXE_WRAPPER", ""))  # Empty unless cross-compiled.
HANG_GUARD_SECONDS = 120
SKIPPED = 77


def require(condition, message):
    if not condition:
        raise AssertionError(message)


@contextlib.contextmanager
def server(program, workers):
    """Yields the process and its port."""
    environment = dict(os.environ, FORKLINE_WORKERS=str(workers))
    with subprocess.Popen([*EMULATOR, program, "127.0.0.1:0"], env=environment, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            line = process.stdout.readline()
            if "asks for io_uring" in line:
                print(line)
                sys.exit(SKIPPED)
            require(line.startswith("listening on 127.0.0.1:"), f"its first line is {line!r}")
            yield process, int(line.rpartition(":")[2])
            require(process.poll() is None, "the server has exited")
        finally:
            process.kill()
        complaints = process.stdout.read()
        require(not complaints, f"the server said: {complaints}")


async def converse(peer, dice):
    reader, writer = peer
    for _ in range(4):
        message = dice.randbytes(dice.choice([1, 100, 4096, 4097, 20000]))
        writer.write(message)
        require(await reader.readexactly(len(message)) == message, "the echo differs")


async def half_close(peer, dice):
    reader, writer = peer
    message = dice.randbytes(dice.choice([0, 10, 50000]))
    writer.write(message)
    writer.write_eof()
    require(await reader.read() == message, "the echo after a half-close differs")


async def reset(peer, dice):
    _, writer = peer
    writer.write(dice.randbytes(dice.choice([0, 10, 50000])))
    writer.get_extra_info("socket").setsockopt(
        socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


def flood(port):
    """Sends without reading until the server stops taking bytes. Returns the socket and those."""
    peer = socket.socket()
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    peer.connect(("127.0.0.1", port))
    peer.settimeout(0.2)
    dice, sent = random.Random(port), bytearray()
    with contextlib.suppress(socket.timeout):
        while True:
            block = dice.randbytes(65536)
            sent += block[:peer.send(block)]
            require(len(sent) < 256 << 20, "the server takes bytes without bound")
    return peer, sent


async def crowd(port):
    peers = await asyncio.gather(
        *(asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)))
    dice = random.Random(1)
    # None closes until the server has answered all, so it holds every one at once.
    await asyncio.gather(*(converse(peer, dice) for peer in peers))
    endings = [converse, half_close, reset]
    await asyncio.gather(*(endings[n % 3](peer, dice) for n, peer in enumerate(peers)))
    for _, writer in peers:
        writer.close()
    await asyncio.gather(*(writer.wait_closed() for _, writer in peers))


def check(program, workers):
    with server(program, workers) as (process, port):
        def descriptors():
            return len(os.listdir(f"/proc/{process.pid}/fd"))

        at_start = descriptors()
        (late_reader, sent), (never_reader, _) = flood(port), flood(port)
        asyncio.run(asyncio.wait_for(crowd(port), HANG_GUARD_SECONDS))
        never_reader.close()
        late_reader.settimeout(HANG_GUARD_SECONDS)
        late_reader.shutdown(socket.SHUT_WR)
        with late_reader, late_reader.makefile("rb") as echo:
            require(echo.read() == sent, "the echo to a peer that read late differs")

        give_up = time.monotonic() + HANG_GUARD_SECONDS
        while descriptors() != at_start:
            require(time.monotonic() < give_up, "the server leaks descriptors")
            time.sleep(0.01)
    print(f"{CONNECTIONS} connections on {workers} workers: ok")


def main():
    program = sys.argv[1]
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * CONNECTIONS), most))
    for workers in 1, 2, 8:
        check(program, workers)
    refused = subprocess.run([*EMULATOR, program, "localhost"], capture_output=True, text=True,
                             check=False)
    require(refused.returncode == 1 and "127.0.0.1:80" in refused.stderr, "a bad address passes")


main()
