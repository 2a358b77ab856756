"""The templates under load and at their limits."""

import concurrent.futures
import contextlib
import ctypes
import errno
import os
import re
import resource
import struct
import time
import unittest

from harness import (EXAMPLES, PATIENCE, Client, Server, command, curl, get, main,
                     make_certificate, needs_tls, run, wait_until)

HELLO = (200, b"Hello, world!\n")
# In MiB. A server that kept what any of these tests sends would pass it several times over.
FLAT = 16
FLOOD = 256 << 20
IO_URING_SETUP, IO_URING_ENTER = 425, 426


def limited(kind, soft, hard):
    return lambda: resource.setrlimit(kind, (soft, hard))


def denied(call, error):
    """What installs a seccomp filter under which that system call fails."""
    load_number, jump_if_equal, give, fail, allow = 0x20, 0x15, 0x06, 0x50000, 0x7FFF0000
    steps = [(load_number, 0, 0, 0), (jump_if_equal, 0, 1, call), (give, 0, 0, fail | error),
             (give, 0, 0, allow)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))

    def install():
        prctl, no_new_privileges, seccomp, as_filter = ctypes.CDLL(None).prctl, 38, 22, 2
        assert prctl(no_new_privileges, 1, 0, 0, 0) == 0
        assert prctl(seccomp, as_filter, struct.pack("HP", len(steps), ctypes.addressof(code))) == 0

    return install


class Throughput(unittest.TestCase):
    def check_wrk(self, url):
        # wrk runs for a time and not for a count, so a slow build gets longer to reach the count.
        for seconds in 1, 4, 16, 64:
            output = run("wrk", "-t2", "-c64", "-d", seconds, "--timeout", PATIENCE, url).decode()
            self.assertNotRegex(output, "Socket errors|Non-2xx")
            if int(re.search(r"(\d+) requests in", output)[1]) >= 500:
                return
        self.fail(output)

    def test_wrk_fails_no_request(self):
        for workers in 1, 2, 8:
            server = Server(self, "http_server", "--work-limit", 60, workers=workers)
            self.check_wrk(server.url + ("/primes/2000" if workers == 2 else "/"))
        self.check_wrk(Server(self, "tcp_proxy", server.address).url)

    @needs_tls
    def test_wrk_fails_no_request_over_tls(self):
        certificate, key = make_certificate(self)
        server = Server(self, "http_server", "--certificate", certificate, "--key", key)
        self.check_wrk("https://" + server.address)

    def test_redis_benchmark_loses_no_command(self):
        for workers, pipeline, by_proxy in (1, 1, False), (8, 16, False), (2, 16, True):
            server = Server(self, "kv_server", workers=workers)
            port = Server(self, "tcp_proxy", server.address).port if by_proxy else server.port
            # It exits with 1 at the first error.
            output = run("redis-benchmark", "-p", port, "-t", "ping,set,get,incr", "-n", 8000,
                         "-P", pipeline, "--csv")
            self.assertEqual(len(re.findall(rb'(?m)^"[A-Z_]+","\d', output)), 5, output)
            self.assertEqual(server.connect().call("GET", "counter:__rand_int__"), b"8000")


class Limits(unittest.TestCase):
    def test_9000_connections_are_held_and_served(self):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        if hard < 9200:
            self.skipTest(f"the hard limit on descriptors is {hard}")
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        server = Server(self, "http_server", "--idle-limit", 600, "--drain-limit", 600,
                        preexec_fn=limited(resource.RLIMIT_NOFILE, 1024, hard))
        self.assertEqual(server.backend(), os.environ["FORKLINE_BACKEND"])
        with server.growing_less_than(9000 * 16 / 1024):
            clients = [server.connect() for _ in range(9000)]
            for _ in range(2):
                for client in clients:
                    client.send(get("/"))
                for client in clients:
                    self.assertEqual(client.response(), HELLO)
        self.assertGreater(server.descriptors(), 9000)
        server.finish()

    @unittest.skipIf("undefined" in os.environ["SANITIZER"],
                     "UBSan opens a pipe to check a virtual table, and calls it bad if it cannot")
    def test_out_of_descriptors_it_serves_rests_and_recovers(self):
        server = Server(self, "http_server", "--idle-limit", 600,
                        preexec_fn=limited(resource.RLIMIT_NOFILE, 64, 64))
        server.expected_errors = "(.*cannot accept for now: Too many open files\n)+"
        start = time.monotonic()
        first, *others, last = (server.connect() for _ in range(100))
        last.send(get("/"))
        wait_until(server.errors)

        before = server.cpu_seconds()
        time.sleep(1)
        self.assertLess(server.cpu_seconds() - before, 0.1)
        first.send(get("/"))
        self.assertEqual(first.response(), HELLO)
        for client in others:
            client.close()
        self.assertEqual(last.response(), HELLO)
        # It says so once in ten seconds, and not at each try.
        self.assertLessEqual(server.errors().count("\n"), 1 + (time.monotonic() - start) / 10)

    def test_it_works_where_io_uring_is_denied(self):
        for call, error in (IO_URING_SETUP, errno.EPERM), (IO_URING_ENTER, errno.ENOSYS):
            server = Server(self, "http_server", preexec_fn=denied(call, error),
                            env={"FORKLINE_BACKEND": ""})
            self.assertEqual(server.backend(), "epoll")
            self.assertEqual(curl(server.url), HELLO[1])

    def test_it_works_for_an_ordinary_user_with_little_locked_memory(self):
        user = os.getuid() or 65534
        for size in 0, 64 << 10:
            # By relative paths, because that user may have no way into the build directory.
            server = Server(self, "/proc/self/cwd/http_server", cwd=EXAMPLES, user=user,
                            env={"FORKLINE_BACKEND": "", "LD_LIBRARY_PATH": ".."},
                            preexec_fn=limited(resource.RLIMIT_MEMLOCK, size, size))
            self.assertIn(f"Uid:\t{user}\t", (server.proc / "status").read_text("ascii"))
            self.assertEqual(curl(server.url), HELLO[1])


class Sigterm(unittest.TestCase):
    def stop_under_load(self, server, request, read_answer):
        """Clients repeat `request`, and each that they begin must be answered. Returns those."""
        # Each write also carries the start of the next request, so one has always begun.
        start, rest = request[:5], request[5:]
        clients = [server.connect() for _ in range(32)]
        for client in clients:
            client.send(start)
        answers = []

        def work(client):
            with contextlib.closing(client):
                while not server.is_stopping or server.is_listening():
                    client.send(rest + start)
                    answers.append(read_answer(client))
                client.send(rest)
                answers.append(read_answer(client))
                self.assertEqual(client.read(), b"")

        with concurrent.futures.ThreadPoolExecutor(len(clients)) as pool:
            ends = pool.map(work, clients)
            try:
                wait_until(lambda: len(answers) > 1000)
            finally:
                server.stop()
            list(ends)
        server.finish()
        return answers

    def test_every_http_request_that_has_begun_is_answered(self):
        for workers in 1, 2, 8:
            server = Server(self, "http_server", "--drain-limit", 60, "--work-limit", 60,
                            workers=workers)
            answers = self.stop_under_load(server, get("/primes/1000"), Client.response)
            self.assertEqual(set(answers), {(200, b"168\n")})

    def test_every_redis_command_that_has_begun_is_answered(self):
        server = Server(self, "kv_server", "--drain-limit", 60)
        counts = self.stop_under_load(server, command("INCR", "n"), Client.reply)
        self.assertEqual(sorted(counts), list(range(1, len(counts) + 1)))


class Memory(unittest.TestCase):
    def test_refused_requests_leave_nothing_behind(self):
        post = b"POST /echo HTTP/1.1\r\nHost: test\r\n"
        for name, refusal, requests in [
            ("http_server", b"HTTP/1.1 4", [b"GET /", post + b"Content-Length: 9999999999\r\n\r\n",
                                            post + b"Transfer-Encoding: chunked\r\n\r\n1;", b"\0"]),
            ("kv_server", b"-ERR Proto", [b"", b"*1\r\n$999999999\r\n", b"*1\r\n$1000000\r\n"]),
        ]:
            server = Server(self, name)
            descriptors = server.descriptors()
            with server.growing_less_than(FLAT):
                for request in requests * 40:
                    with contextlib.closing(server.connect()) as client:
                        client.send(request + b"x" * (1 << 20))
                        self.assertEqual(client.read(10), refusal)
            wait_until(lambda: server.descriptors() == descriptors)

    def test_a_client_that_never_reads_is_not_read_from(self):
        http, kv = Server(self, "http_server"), Server(self, "kv_server", "--max-pipeline", 1 << 20)
        proxy = Server(self, "tcp_proxy", http.address)
        self.assertEqual(kv.connect().call("SET", "k", "x" * 500_000), "+OK")
        for server, request in (http, get("/")), (kv, command("GET", "k")), (proxy, get("/")):
            with server.growing_less_than(FLAT), contextlib.closing(server.connect()) as client:
                self.assertLess(client.send_until_blocked(request, FLOOD), FLOOD)

    def test_a_client_that_never_reads_is_dropped_at_the_idle_limit(self):
        server = Server(self, "http_server", "--idle-limit", 0.5)
        client = server.connect()
        with self.assertRaises(ConnectionError):
            for _ in range(FLOOD // 65536):
                client.send(get("/") * (65536 // len(get("/"))))

    def test_a_subscriber_that_never_reads_is_told_and_holds_up_nobody(self):
        server = Server(self, "kv_server", "--idle-limit", 600)
        subscriber, publisher = server.connect(), server.connect()
        subscriber.call("SUBSCRIBE", "a")
        message = "x" * 65536
        with server.growing_less_than(4 * FLAT):
            delivered = sum(publisher.call("PUBLISH", "a", message) for _ in range(FLOOD // 65536))
        for _ in range(delivered):
            self.assertEqual(subscriber.reply()[0], b"message")
        self.assertIn("fell more than 8 MiB behind", subscriber.reply())

    def test_expired_keys_that_nobody_asks_for_are_freed(self):
        client = Server(self, "kv_server", "--max-memory", 1500).connect()
        self.assertEqual(client.call("SET", "a", "x" * 1000, "PX", 1), "+OK")
        wait_until(lambda: client.call("SET", "b", "x" * 1000) == "+OK")


main()
