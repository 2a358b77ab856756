//! The latency of timers.
use crate::report;
use std::future::Future;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio::time::{sleep, sleep_until, Instant};

const TICK: Duration = Duration::from_millis(1);
pub const STALL: Duration = Duration::from_millis(300);

pub fn report_delays(mut delays: Vec<Duration>) {
    delays.sort();
    for (name, percent) in [("median", 50), ("p99", 99), ("worst", 100)] {
        report(name, delays[(delays.len() - 1) * percent / 100].as_nanos());
    }
    report("answer", delays.len());
}

pub async fn sleeps(count: u64) {
    let mut delays = Vec::new();
    for _ in 0..count {
        let due = Instant::now() + TICK;
        sleep(TICK).await;
        delays.extend(Instant::now().checked_duration_since(due));
    }
    report_delays(delays);
}

async fn tick(count: u64) -> Vec<Duration> {
    let mut delays = Vec::with_capacity(count as usize);
    let mut due = Instant::now();
    for _ in 0..count {
        due += TICK;
        sleep_until(due).await;
        delays.extend(Instant::now().checked_duration_since(due));
    }
    delays
}

pub async fn ticks(count: u64, tasks: usize) {
    let tickers: Vec<_> = (0..tasks).map(|_| tokio::spawn(tick(count))).collect();
    let mut delays = Vec::new();
    for ticker in tickers {
        delays.extend(ticker.await.unwrap());
    }
    report_delays(delays);
}

pub async fn ticks_stalled(count: u64) {
    tokio::spawn(async move {
        sleep(TICK * (count / 10) as u32).await;
        std::thread::sleep(STALL);
    });
    ticks(count, 8).await;
}

fn serial_fib(n: u64) -> u64 {
    if n < 2 {
        n
    } else {
        serial_fib(n - 1) + serial_fib(n - 2)
    }
}

fn fib(n: u64) -> Pin<Box<dyn Future<Output = u64> + Send>> {
    Box::pin(async move {
        if n <= 18 {
            return serial_fib(n);
        }
        let left = tokio::spawn(fib(n - 1));
        let right = fib(n - 2).await;
        left.await.unwrap() + right
    })
}

static LOAD_ENDS: AtomicBool = AtomicBool::new(false);

/// Keeps a runtime busy with fork/join work for as long as it lives.
pub struct Load<'a>(&'a Runtime, JoinHandle<()>);

impl<'a> Load<'a> {
    pub fn on(runtime: &'a Runtime) -> Self {
        let work = async {
            while !LOAD_ENDS.load(Relaxed) {
                assert_eq!(fib(34).await, 5_702_887);
            }
        };
        Load(runtime, runtime.spawn(work))
    }
}

impl Drop for Load<'_> {
    fn drop(&mut self) {
        LOAD_ENDS.store(true, Relaxed);
        self.0.block_on(&mut self.1).unwrap();
    }
}
