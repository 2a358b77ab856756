"""examples/tcp_proxy."""

import concurrent.futures
import os
import select
import socket
import struct
import unittest

from harness import (EXAMPLES, PATIENCE, Client, Process, Server, curl, main, make_certificate,
                     run, wait_until)


class Proxy(unittest.TestCase):
    def connect_ends(self, *options, workers=2):
        """A new proxy, and the two ends of a connection through it."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(PATIENCE)
            proxy = Server(self, "tcp_proxy", f"127.0.0.1:{listener.getsockname()[1]}", *options,
                           workers=workers)
            with proxy.paused():
                near = proxy.connect()
            far = Client(listener.accept()[0])
        self.addCleanup(far.close)
        return proxy, near, far

    def test_curl_and_redis_cli_reach_their_servers(self):
        proxy = Server(self, "tcp_proxy", Server(self, "http_server").address)
        self.assertEqual(curl(proxy.url, proxy.url + "/primes/10"), b"Hello, world!\n4\n")
        proxy = Server(self, "tcp_proxy", Server(self, "kv_server").address)
        self.assertEqual(run("redis-cli", "-p", proxy.port, "incr", "n"), b"1\n")

    def test_s_client_reaches_s_server(self):
        certificate, key = make_certificate(self)
        upstream = Process(self, "openssl", "s_server", "-accept", "127.0.0.1:0", "-rev",
                           "-cert", certificate, "-key", key)
        address = next(line for line in upstream.output if line.startswith(b"ACCEPT")).split()[1]
        proxy = Server(self, "tcp_proxy", address.decode())
        client = Process(self, "openssl", "s_client", "-connect", proxy.address, "-quiet",
                         "-CAfile", certificate, "-verify_return_error", bufsize=0)
        client.process.stdin.write(b"stressed\n")
        self.assertEqual(client.output.readline(), b"desserts\n")

    def test_both_directions_flow_at_once_and_end_separately(self):
        payload = os.urandom(4 << 20)
        for workers in 1, 2, 8:
            _, near, far = self.connect_ends(workers=workers)
            first, second = (far, near) if workers == 2 else (near, far)
            with concurrent.futures.ThreadPoolExecutor(4) as pool:
                reads = [pool.submit(end.read, len(payload)) for end in (near, far)]
                list(pool.map(lambda end: end.send(payload), (near, far)))
                self.assertTrue(all(read.result() == payload for read in reads))
            first.socket.shutdown(socket.SHUT_WR)
            self.assertEqual(second.read(), b"")
            second.send(b"last words")
            second.close()
            self.assertEqual(first.read(), b"last words")

    def test_a_reset_is_passed_on_as_a_reset(self):
        _, near, far = self.connect_ends()
        near.send(b"x")
        self.assertEqual(far.read(1), b"x")
        far.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        far.close()
        self.assertRaises(ConnectionResetError, near.read)

    def test_an_idle_connection_is_reset(self):
        _, near, _ = self.connect_ends("--idle-limit", 0.2, "--connect-limit", 600)
        self.assertRaises(ConnectionResetError, near.read)

    def test_an_upstream_that_does_not_answer_is_given_up(self):
        with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
            address = f"127.0.0.1:{full.getsockname()[1]}"
            with socket.create_connection(full.getsockname(), PATIENCE):
                self.assertTrue(select.select([full], [], [], PATIENCE)[0])
                proxy = Server(self, "tcp_proxy", address, "--connect-limit", 0.05,
                               "--idle-limit", 600)
                with proxy.paused():
                    client = proxy.connect()
                self.assertRaises(ConnectionResetError, client.read)
        proxy.expected_errors = address + ": timed out\n"

    def test_an_upstream_that_is_down_or_misspelt_is_named(self):
        with socket.socket() as deaf:
            deaf.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{deaf.getsockname()[1]}"
            proxy = Server(self, "tcp_proxy", address)
            with proxy.paused():
                client = proxy.connect()
            self.assertRaises(ConnectionResetError, client.read)
        proxy.expected_errors = address + ": Connection refused\n"
        self.assertIn(b"HOST:PORT", run(EXAMPLES / "tcp_proxy", "127.0.0.1:0", "80", status=2))

    def test_sigterm_lets_a_connection_finish(self):
        proxy, near, far = self.connect_ends("--drain-limit", 600)
        proxy.stop()
        wait_until(lambda: not proxy.is_listening())
        far.send(b"late")
        far.close()
        self.assertEqual(near.read(), b"late")


main()
