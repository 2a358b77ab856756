//! Requests that compute, and timeouts around computations.
use crate::latency::report_delays;
use crate::servers::serve_with;
use crate::slice::{Slice, LEAF_US};
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

async fn answer_requests(mut peer: TcpStream, leaf: Slice) -> std::io::Result<()> {
    loop {
        let mut done = 0;
        for count in 1..=peer.read_u64_le().await? / LEAF_US {
            leaf.run();
            done += LEAF_US;
            leaf.yield_if_due(count).await;
        }
        peer.write_u64_le(done).await?;
    }
}

pub fn serve(runtime: &Runtime) {
    let leaf = Slice::new(LEAF_US);
    serve_with(runtime, move |peer| answer_requests(peer, leaf));
}

async fn long_loop(work: Slice) {
    for index in (0..1_000_000_000).filter(|index| index % 100_000 >= 5_000) {
        work.run();
        work.yield_if_due(index).await;
    }
}

pub async fn time_out(work: Slice, others: u64, limit: Duration, count: u64) {
    let leaf = Slice::new(LEAF_US);
    for _ in 0..others {
        tokio::spawn(long_loop(leaf));
    }
    let mut delays = Vec::new();
    for _ in 0..count {
        let due = Instant::now() + limit;
        if tokio::time::timeout(limit, long_loop(work)).await.is_err() {
            delays.extend(Instant::now().checked_duration_since(due));
        }
    }
    report_delays(delays);
}
