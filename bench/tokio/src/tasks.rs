//! What tasks, channels, locks and timers cost.
use crate::report;
use std::future::Future;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, Mutex};
use tokio::time::{sleep, Sleep};

const SETTLE: Duration = Duration::from_millis(20);

fn finish(start: Instant, answer: u64) {
    report("ns", start.elapsed().as_nanos());
    report("answer", answer);
}

fn far_delay(index: u64) -> Duration {
    Duration::from_millis(1_000_000 + index * 7919 % 1_000_000)
}

pub async fn spawn(count: u64, batch: u64) {
    let mut handles = Vec::with_capacity(batch as usize);
    let mut sum = 0;
    let start = Instant::now();
    for first in (0..count).step_by(batch as usize) {
        handles.extend((first..first + batch).map(|i| tokio::spawn(async move { i })));
        for handle in handles.drain(..) {
            sum += handle.await.unwrap();
        }
    }
    finish(start, sum);
}

pub async fn round_trip(count: u64) {
    let (ask, mut asked) = mpsc::channel::<u64>(1);
    let (reply, mut replied) = mpsc::channel(1);
    tokio::spawn(async move {
        while let Some(value) = asked.recv().await {
            reply.send(value + 1).await.unwrap();
        }
    });
    let mut value = 0;
    let start = Instant::now();
    for _ in 0..count {
        ask.send(value).await.unwrap();
        value = replied.recv().await.unwrap();
    }
    finish(start, value);
}

pub async fn channel(count: u64) {
    let (sender, receiver) = async_channel::bounded(1024);
    let mut sums = Vec::new();
    let start = Instant::now();
    for first in 0..4 {
        let (sender, receiver) = (sender.clone(), receiver.clone());
        tokio::spawn(async move {
            for value in (first..count).step_by(4) {
                sender.send(value).await.unwrap();
            }
        });
        sums.push(tokio::spawn(async move {
            let mut sum = 0;
            while let Ok(value) = receiver.recv().await {
                sum += value;
            }
            sum
        }));
    }
    drop(sender);
    let mut total = 0;
    for sum in sums {
        total += sum.await.unwrap();
    }
    finish(start, total);
}

pub async fn mutex(count: u64) {
    let counter = Arc::new(Mutex::new(0));
    let held = counter.lock().await;
    let mut contenders = Vec::new();
    for _ in 0..8 {
        let counter = counter.clone();
        contenders.push(tokio::spawn(async move {
            for _ in 0..count / 8 {
                *counter.lock().await += 1;
            }
        }));
    }
    sleep(SETTLE).await;
    let start = Instant::now();
    drop(held);
    for contender in contenders {
        contender.await.unwrap();
    }
    finish(start, *counter.lock().await);
}

/// Counts a frame for as long as it lives.
struct Frame(&'static AtomicU64);

impl Frame {
    fn enter(live: &'static AtomicU64) -> Self {
        live.store(live.load(Relaxed) + 1, Relaxed);
        Frame(live)
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        self.0.store(self.0.load(Relaxed) - 1, Relaxed);
    }
}

// A recursive async fn would need a Box, so this macro defines five separate functions instead.
macro_rules! frame {
    ($name:ident($live:ident, $index:ident) awaits $inner:expr) => {
        async fn $name($live: &'static AtomicU64, $index: u64) {
            let _frame = Frame::enter($live);
            $inner.await
        }
    };
}
frame!(one_deep(live, index) awaits sleep(far_delay(index)));
frame!(two_deep(live, index) awaits one_deep(live, index));
frame!(three_deep(live, index) awaits two_deep(live, index));
frame!(four_deep(live, index) awaits three_deep(live, index));
frame!(five_deep(live, index) awaits four_deep(live, index));

pub async fn cancel(count: u64) {
    let live: &[AtomicU64] = Vec::leak((0..count).map(|_| AtomicU64::new(0)).collect());
    let frames = || live.iter().map(|each| each.load(Relaxed)).sum::<u64>();
    let start_one = |(each, index)| tokio::spawn(five_deep(each, index));
    let sleepers: Vec<_> = live.iter().zip(0..).map(start_one).collect();
    while frames() < 5 * count {
        sleep(SETTLE).await;
    }
    let start = Instant::now();
    sleepers.iter().for_each(|sleeper| sleeper.abort());
    for sleeper in sleepers {
        assert!(sleeper.await.unwrap_err().is_cancelled());
    }
    report("ns", start.elapsed().as_nanos());
    report("answer", 5 * count - frames());
}

/// Polls a timer once, which arms it. Yields whether it is pending.
struct Arm<'a>(Pin<&'a mut Sleep>);

impl Future for Arm<'_> {
    type Output = bool;
    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<bool> {
        Poll::Ready(self.0.as_mut().poll(context).is_pending())
    }
}

pub async fn timers(count: u64, pending: u64) {
    let mut others = Vec::new();
    for index in 0..pending {
        let mut timer = Box::pin(sleep(far_delay(index)));
        Arm(timer.as_mut()).await;
        others.push(timer);
    }
    let mut armed = 0;
    let start = Instant::now();
    for index in 0..count {
        let timer = sleep(far_delay(index));
        tokio::pin!(timer);
        armed += Arm(timer).await as u64;
    }
    finish(start, armed);
}
