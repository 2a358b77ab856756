"""The rows for connections, transfers, TLS, datagrams and files."""

from model import Row, entry, on, on_each_driver

KIB = 1024
READERS = 8


def served(name, title, model, others=""):
    return Row(name, f"server CPU per {title}", "cpu", "ns", on_each_driver(model),
               on("tokio go", model), on(others, model))


def over_tls(model):
    return model.but("", workload=model.workload.replace("serve-", "serve-tls-"),
                     client=f"tls-{model.client}", inputs="certificate")


def short(connections):
    return entry("serve-once", [32, connections], connections, per=connections, client="short")


def stream(connections, messages_each, message_bytes, in_flight):
    messages = connections * messages_each
    return entry("serve-bulk", [connections, messages_each, message_bytes, in_flight], messages,
                 per=messages, client="stream")


def bulk(messages_each):
    return stream(4, messages_each, 64 * KIB, 4)


def socket_rows(size):
    large = stream(size(128, 8), size(250, 4), 16 * KIB, 1)
    yield served("echo-large", "request of 16 KiB", large, "bare")
    yield served("echo-pinned-large", "request of 16 KiB, pinned",
                 large.but("", threads=1, pinned=True), "bare")
    yield served("tcp-short", "short connection", short(size(15_000, 100)))
    yield served("tcp-bulk", "64 KiB of a bulk transfer", bulk(size(3000, 8)), "bare")
    yield served("tls-handshake", "TLS handshake", over_tls(short(size(600, 4))))
    yield served("tls-bulk", "64 KiB over TLS", over_tls(bulk(size(1200, 8))))

    count = size(100_000, 500)
    single = entry("serve-udp", [64, count], count, per=count, client="datagrams")
    yield served("udp-single", "datagram", single)
    yield Row("udp-batched", "server CPU per datagram, forkline in batches", "cpu", "ns",
              on_each_driver(single.but("", workload="serve-udp-batched")), on("tokio go", single))


def file_rows(size):
    def reads(workload, count):
        return entry(workload, [count, READERS], count, per=count, inputs="blocks")

    # tokio sends each read to another thread, so it gets fewer for a run of the same length.
    for name, title, workload, count, tokio_count in (
            ("file-read-at", "read 4 KiB of a cached file", "read-at", 400_000, 40_000),
            ("file-whole", "read a small cached file by its path", "read-file", 60_000, 30_000)):
        model = reads(workload, size(count, 200))
        yield Row(name, title, "ns", "ns", on_each_driver(model),
                  on("tokio", reads(workload, size(tokio_count, 200))) + on("go", model))


def io_rows(size):
    yield from socket_rows(size)
    yield from file_rows(size)
