//! Whether two tasks that could run at the same time do.
use crate::slice::Slice;
use crate::{new_runtime, report, report_ratio};
use std::future::Future;
use std::time::Instant;

pub async fn two_jobs(work: Slice, rounds: u64) -> u64 {
    let mut sum = 0;
    for round in 0..rounds {
        let other = tokio::spawn(async move {
            work.run();
            round
        });
        work.run();
        sum += other.await.unwrap();
    }
    sum
}

pub async fn two_stages(work: Slice, rounds: u64) -> u64 {
    let (output, mut input) = tokio::sync::mpsc::channel(1);
    tokio::spawn(async move {
        for round in 0..rounds {
            work.run();
            output.send(round).await.unwrap();
        }
    });
    let mut sum = 0;
    while let Some(value) = input.recv().await {
        sum += value;
        work.run();
    }
    sum
}

pub fn compare_with_one_worker<F>(threads: u64, body: fn(Slice, u64) -> F, n: &[u64])
where
    F: Future<Output = u64> + Send + 'static,
{
    let work = Slice::new(n[0]);
    let mut sum = 0;
    let mut time_on = |threads| {
        let runtime = new_runtime(threads);
        let start = Instant::now();
        sum += runtime.block_on(runtime.spawn(body(work, n[1]))).unwrap();
        start.elapsed().as_secs_f64()
    };
    let on_one = time_on(1);
    report_ratio("ratio", time_on(threads) / on_one);
    report("answer", sum);
}
