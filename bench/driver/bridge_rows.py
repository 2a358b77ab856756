"""The rows for the bridges to other libraries. Each is swept over the number of connections."""

from model import Entry, Row, Sweep

BRIDGES = (
    ("asio", "use_task", "use_awaitable", "awaitables", 1, "an exchange on Asio's sockets"),
    ("curl", "curl_client", "a thread for each", "threads", 2, "a GET of 1 KiB from nginx"),
    ("postgres", "postgres_connection", "a thread for each", "threads", 2, "a query"),
)


def bridge_rows(size):
    requests = size(20_000, 300)
    for bridge, ours, theirs, workload, workers, what in BRIDGES:
        for key, figure in ("ns", "time"), ("cpu", "cpu"):
            name = f"bridge-{bridge}-{figure}"
            for connections in 1, 16, 256:
                tasks = Entry(ours, f"bridge-{bridge}", "tasks", (connections, requests), requests,
                              per=requests, threads=workers)
                yield Row(f"{name}-{connections}", f"{figure} for {what}, by connections", key, "ns",
                          [tasks], others=[tasks.but(theirs, workload=workload)],
                          sweep=Sweep(name, str(connections)))
