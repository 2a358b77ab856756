"""examples/kv_server."""

import os
import socket
import time
import unittest

from harness import Process, Server, command, main, run, trickle, wait_until


class Kv(unittest.TestCase):
    def test_redis_cli_runs_each_command(self):
        port = Server(self, "kv_server").port
        script = [("ping", "PONG"), ("PING hi", '"hi"'), ("get k", "(nil)"),
                  (r'set k "a\r\n\x00"', "OK"), ("get k", r'"a\r\n\x00"'),
                  ("incr k", "(error) ERR value is not an integer or out of range"),
                  ("incr n", "(integer) 1"), ("set n -8 ex 9000000000000000", "OK"),
                  ("incr n", "(integer) -7"), ("set n 9223372036854775807", "OK"),
                  ("incr n", "(error) ERR increment or decrement would overflow"),
                  ("del k n k none", "(integer) 2"), ("get n", "(nil)"),
                  ("set k v ex 0", "(error) ERR invalid expire time in 'set' command"),
                  ("set k v nx", "(error) ERR syntax error"),
                  ("get", "(error) ERR wrong number of arguments for 'get' command"),
                  (r'"no\r\nsuch"', "(error) ERR unknown command 'no  such'"),
                  ("publish nobody hello", "(integer) 0")]
        output = run("redis-cli", "-p", port, "--no-raw",
                     stdin="".join(line + "\n" for line, _ in script).encode())
        # It also prints how long a command took, if that was long.
        answers = [line for line in output.decode().splitlines() if not line.endswith("s)")]
        self.assertEqual(answers, [answer for _, answer in script])

    def test_only_the_plain_spelling_of_a_number_is_one(self):
        client = Server(self, "kv_server").connect()
        for text in "007", "-0", "+1", " 1", "1 ", "", "9223372036854775808":
            client.call("SET", "k", text)
            self.assertIn("not an integer", client.call("INCR", "k"))
            self.assertIn("not an integer", client.call("SET", "k", "v", "EX", text))
            self.assertEqual(client.call("GET", "k"), text.encode())
        for unit in "EX", "PX":
            self.assertIn("invalid expire time", client.call("SET", "k", "v", unit, 2**63 - 1))

    def test_quit_is_answered_and_nothing_after_it_runs(self):
        server = Server(self, "kv_server")
        plain, subscriber = server.connect(), server.connect()
        subscriber.call("SUBSCRIBE", "a")
        for client in plain, subscriber:
            client.send(b"quit\r\nSET k v\r\n")
            self.assertEqual(client.read(), b"+OK\r\n")
        self.assertIsNone(server.connect().call("GET", "k"))

    def test_the_body_of_an_http_request_is_not_run(self):
        server = Server(self, "kv_server")
        for head in b"POST / HTTP/1.0", b"PUT / HTTP/1.1\r\nhost: a", b"GET / HTTP/1.1\r\nHost:a":
            client = server.connect()
            client.send(head + b"\r\n\r\nSET k v\r\nQUIT\r\n")
            self.assertNotIn(b"+OK", client.read())
        self.assertIsNone(server.connect().call("GET", "k"))

    def test_commands_without_words_are_skipped(self):
        client = Server(self, "kv_server").connect()
        client.send(b"\n" * 60_000 + b" \t\r\n*0\r\n*-1\r\n")
        self.assertEqual(client.call("PING"), "+PONG")

    def test_a_client_may_send_a_long_pipeline_before_it_reads(self):
        client = Server(self, "kv_server", "--idle-limit", 600).connect()
        # Each way, this is more than the sockets hold.
        texts = [b"%d" % n * 250_000 for n in range(10, 74)]
        client.send(b"".join(command("PING", text) for text in texts))
        for text in texts:
            self.assertTrue(client.reply() == text)

    def test_a_key_expires_and_not_early(self):
        client = Server(self, "kv_server").connect()
        start = time.monotonic()
        client.send(command("SET", "kept", 1, "PX", 50) + command("SET", "kept", 2) +
                    command("SET", "k", 1, "PX", 100) + command("INCR", "k"))
        *_, count = [client.reply() for _ in range(4)]
        if count == 2:  # Else this machine stalled, and INCR made a new key.
            wait_until(lambda: client.call("GET", "k") is None)
        self.assertGreaterEqual(time.monotonic() - start, 0.1)
        self.assertEqual(client.call("GET", "kept"), b"2")

    def test_a_full_store_refuses_growth(self):
        client = Server(self, "kv_server", "--max-memory", 1_500_000).connect()
        value = os.urandom(1_000_000)
        self.assertEqual(client.call("SET", "a", value), "+OK")
        self.assertEqual(client.call("SET", "b", value), "-OOM the store is full")
        self.assertTrue(client.call("GET", "a") == value)
        self.assertEqual(client.call("SET", "a", "small"), "+OK")
        self.assertEqual(client.call("SET", "b", value), "+OK")

    def test_redis_cli_subscribes(self):
        server = Server(self, "kv_server")
        listener = Process(self, "redis-cli", "-p", server.port, "subscribe", "news")
        self.assertEqual(listener.output.read(17), b"subscribe\nnews\n1\n")
        self.assertEqual(run("redis-cli", "-p", server.port, "publish", "news", "hi"), b"1\n")
        self.assertEqual(listener.output.read(16), b"message\nnews\nhi\n")

    def test_subscribers_get_their_messages_in_order_until_they_leave(self):
        for workers in 1, 2, 8:
            server = Server(self, "kv_server", workers=workers)
            publisher, *subscribers = (server.connect() for _ in range(3))
            for each in subscribers:
                self.assertEqual(each.call("SUBSCRIBE", "a"), [b"subscribe", b"a", 1])
            publisher.send(b"".join(command("PUBLISH", "a", n) for n in range(300)))
            self.assertEqual({publisher.reply() for _ in range(300)}, {2})
            for each in subscribers:
                self.assertEqual([int(each.reply()[2]) for _ in range(300)], list(range(300)))

            first, second = subscribers
            self.assertEqual(first.call("PING"), [b"pong", b""])
            self.assertIn("wrong number", first.call("PING", 1, 2))
            self.assertIn("may only", first.call("GET", "k"))
            self.assertIn("the limit is", first.call("SUBSCRIBE", "x" * 1025))
            self.assertEqual(first.call("UNSUBSCRIBE"), [b"unsubscribe", b"a", 0])
            self.assertEqual(first.call("UNSUBSCRIBE"), [b"unsubscribe", None, 0])
            self.assertIsNone(first.call("GET", "k"))
            second.close()
            wait_until(lambda: publisher.call("PUBLISH", "a", "x") == 0)

    def test_a_bad_command_is_refused_and_ends_its_connection(self):
        server = Server(self, "kv_server")
        for request, reason in [(b"*x\r\n", "bad length"), (b"*1\r\n$-1\r\n", "bad length"),
                                (b"*1\r\n:1\r\n", "expected '$'"), (b"*1025\r\n", "1024 words"),
                                (b"*1\r\n$1\r\nab\r\n", "longer than stated"),
                                (b"*1\r\n$1048576\r\n", "1 MiB"), (b"x" * 100_000, "4 KiB"),
                                (b"*2\r\n$3\r\nGET\r\n", "not completed")]:
            client = server.connect()
            client.send(b"\r\n ping  a\n" + request)
            client.socket.shutdown(socket.SHUT_WR)
            self.assertEqual(client.reply(), b"a")
            self.assertIn(reason, client.reply())
            self.assertEqual(client.read(), b"")

    def test_only_a_subscriber_may_be_idle(self):
        server = Server(self, "kv_server", "--idle-limit", 0.1)
        with server.paused():
            subscriber, silent, slow = (server.connect() for _ in range(3))
            subscriber.send(command("SUBSCRIBE", "a"))
            slow.send(b"*1\r\n$100000\r\n")
        subscriber.reply()
        trickle(slow, b"x")
        self.assertIn("not completed", slow.reply())
        self.assertEqual(silent.read(), b"")
        self.assertEqual(subscriber.call("PING"), [b"pong", b""])

    def test_sigterm_answers_what_has_begun_and_dismisses_subscribers(self):
        server = Server(self, "kv_server", "--drain-limit", 600)
        subscriber, begun = server.connect(), server.connect()
        subscriber.call("SUBSCRIBE", "a")
        begun.send(b"PING\r\nINCR")
        self.assertEqual(begun.reply(), "+PONG")
        server.stop()
        self.assertEqual(subscriber.read(), b"")
        begun.send(b" n\r\n")
        self.assertEqual(begun.reply(), 1)


main()
