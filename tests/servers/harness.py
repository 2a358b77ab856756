"""Starts the templates on loopback, talks to them, and sees that each ends cleanly."""

import contextlib
import itertools
import os
import pathlib
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
import unittest

EXAMPLES = pathlib.Path(os.environ["EXAMPLES"])
EMULATOR = shlex.split(os.environ.get("MESON_EXE_WRAPPER", ""))  # Empty unless cross-compiled.
needs_tls = unittest.skipUnless(os.environ["HAS_TLS"] == "true", "built without TLS")

# Only a fault waits this long, in seconds.
PATIENCE = 90


def command_line(program, *arguments):
    emulator = EMULATOR if pathlib.Path(program).parent == EXAMPLES else []
    return [str(word) for word in (*emulator, program, *arguments)]


def main():
    """Runs the tests. Meson reports the status 77 as skipped."""
    probe = subprocess.run(command_line(EXAMPLES / "kv_server", "no address"), capture_output=True,
                           text=True, timeout=PATIENCE, check=False)
    if "asks for io_uring" in probe.stderr:
        print(probe.stderr)
        sys.exit(77)
    unittest.main()


def run(*command, stdin=b"", status=0):
    """All that a program prints."""
    done = subprocess.run(command_line(*command), input=stdin, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, timeout=PATIENCE, check=False)
    assert done.returncode == status, f"{command} gave {done.returncode}: {done.stdout[-2000:]}"
    return done.stdout


def curl(*arguments):
    return run("curl", "-q", "--silent", "--show-error", "--noproxy", "*", *arguments)


def wait_until(is_true):
    deadline = time.monotonic() + PATIENCE
    while not is_true():
        assert time.monotonic() < deadline, "the wait never ended"
        time.sleep(0.005)


def open_files(proc):
    """What the descriptors of the process in this directory of /proc name."""
    names = set()
    for fd in (proc / "fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            names.add(os.readlink(fd))
    return names


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: test\r\n\r\n".encode()


def command(*words):
    """In the Redis protocol."""
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


class Client:
    def __init__(self, connected):
        self.socket = connected
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = connected.makefile("rb")
        self.send = connected.sendall
        self.read = self.input.read
        self.headers = {}

    def close(self):
        self.input.close()
        self.socket.close()

    def response(self, has_body=True):
        """The status and body of an HTTP response. It leaves the rest in `headers`."""
        status = int(self.input.readline().split()[1])
        lines = iter(lambda: self.input.readline().decode().strip(), "")
        self.headers = dict(line.split(": ", 1) for line in lines)
        return status, self.read(int(self.headers.get("Content-Length", 0)) if has_body else 0)

    def reply(self):
        """A Redis reply. A status or an error keeps its sign."""
        line = self.input.readline().rstrip()
        if not line:
            raise EOFError
        if line[:1] in b"+-":
            return line.decode()
        number = int(line[1:])
        if line[:1] == b"*":
            return [self.reply() for _ in range(number)]
        if line[:1] == b"$":
            return self.read(number + 2)[:-2] if number >= 0 else None
        return number

    def call(self, *words):
        self.send(command(*words))
        return self.reply()

    def send_until_blocked(self, unit, limit):
        """Repeats `unit` until the peer takes nothing for a while. Returns the bytes sent."""
        block = unit * (1 + 65536 // len(unit))
        self.socket.settimeout(0.3)
        sent = 0
        with contextlib.suppress(socket.timeout):
            while sent < limit:
                sent += self.socket.send(block[sent % len(unit):])
        self.socket.settimeout(PATIENCE)
        return sent


class Process:
    """A program that is killed at the end of the test, if it has not ended by then."""

    def __init__(self, test, *words, **options):
        self.log = tempfile.TemporaryFile("a+b")
        self.process = subprocess.Popen(command_line(*words), stdin=subprocess.PIPE,
                                        stdout=subprocess.PIPE, stderr=self.log, **options)
        self.output = self.process.stdout
        test.addCleanup(self.kill)

    def kill(self):
        with self.process, self.log:
            self.process.kill()

    def errors(self):
        self.log.seek(0)
        return self.log.read().decode()


class Server(Process):
    """At the end of the test it must exit with 0, having logged just `expected_errors`."""

    def __init__(self, test, name, *arguments, address="127.0.0.1:0", workers=2, **options):
        env = {**os.environ, "FORKLINE_WORKERS": str(workers), **options.pop("env", {})}
        super().__init__(test, EXAMPLES / name, address, *arguments, env=env, **options)
        self.test = test
        self.expected_errors = ""
        line = self.output.readline().decode()
        test.assertRegex(line, r"^listening on 127\.0\.0\.1:\d+\n", self.errors())
        self.address = line.split()[-1]
        self.port = int(self.address.split(":")[1])
        self.url = "http://" + self.address
        self.proc = pathlib.Path(f"/proc/{self.process.pid}")
        self.first_files = open_files(self.proc)
        test.addCleanup(self.finish)
        self.is_stopping = False

    def connect(self):
        client = Client(socket.create_connection(("127.0.0.1", self.port), PATIENCE))
        self.test.addCleanup(client.close)
        return client

    def stop(self):
        if not self.is_stopping:
            self.process.terminate()
        self.is_stopping = True

    def is_listening(self):
        entry = f"0100007F:{self.port:04X} 00000000:0000 0A"
        # The kernel lists the listeners first.
        with open("/proc/net/tcp", encoding="ascii") as table:
            next(table)
            listeners = itertools.takewhile(lambda row: " 0A " in row, table)
            inodes = [row.split()[9] for row in listeners if entry in row]
        # Once the port is free, another program may be given it.
        return any(f"socket:[{inode}]" in self.first_files for inode in inodes)

    def finish(self):
        self.stop()
        self.test.assertEqual(self.process.wait(PATIENCE), 0, self.errors())
        self.test.assertRegex(self.errors(), rf"\A{self.expected_errors}\Z")

    @contextlib.contextmanager
    def paused(self):
        """What is done meanwhile takes no time, as the server sees it."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def descriptors(self):
        return len(os.listdir(self.proc / "fd"))

    def backend(self):
        """The driver that it uses."""
        return "io_uring" if "anon_inode:[io_uring]" in self.first_files else "epoll"

    @contextlib.contextmanager
    def growing_less_than(self, mebibytes):
        """Bounds the peak of its memory, unless a sanitizer's own would hide that."""
        before = self.peak_memory()
        yield
        if os.environ["SANITIZER"] == "none":
            self.test.assertLess(self.peak_memory() - before, mebibytes)

    def peak_memory(self):
        """In MiB."""
        return int((self.proc / "status").read_text("ascii").split("VmHWM:")[1].split()[0]) / 1024

    def cpu_seconds(self):
        fields = (self.proc / "stat").read_text("ascii").rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def make_certificate(test):
    """The files of a self-signed certificate for 127.0.0.1, and of its key."""
    scratch = tempfile.TemporaryDirectory()
    test.addCleanup(scratch.cleanup)
    certificate, key = (f"{scratch.name}/{name}.pem" for name in ("certificate", "key"))
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate,
        "-keyout", key)
    return certificate, key


def trickle(client, byte):
    """Repeats `byte` slowly, until the server has something to say."""
    client.socket.settimeout(0.02)
    while True:
        with contextlib.suppress(socket.timeout):
            client.socket.recv(1, socket.MSG_PEEK)
            break
        client.send(byte)
    client.socket.settimeout(PATIENCE)
