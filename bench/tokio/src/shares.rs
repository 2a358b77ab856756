//! How computations and busy tasks share the workers.
use crate::slice::{Slice, LEAF_US};
use crate::{new_runtime, report, report_ratio};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::{channel, Receiver, Sender};

/// One task's work and progress.
#[repr(align(64))]
struct Meter {
    work: Slice,
    slices: AtomicU64,
    is_over: AtomicBool,
}

impl Meter {
    /// Runs one slice, or returns false if the measurement is over.
    fn advance(&self) -> bool {
        if self.is_over.load(Relaxed) {
            return false;
        }
        self.work.run();
        self.slices.fetch_add(1, Relaxed);
        true
    }
}

#[derive(Clone, Copy)]
pub enum Kind {
    Computation,
    Sleeper,
    Relay,
    Reader,
}

async fn pass_on(own: Arc<Meter>, mut input: Receiver<u64>, output: Sender<u64>) {
    while let Some(token) = input.recv().await {
        if !own.advance() {
            break;
        }
        output.send(token).await.unwrap();
    }
}

async fn work(kind: Kind, own: Arc<Meter>) {
    match kind {
        Kind::Computation => {
            for count in (1..).take_while(|_| own.advance()) {
                own.work.yield_if_due(count).await;
            }
        }
        Kind::Sleeper => {
            while own.advance() {
                tokio::time::sleep(Duration::from_micros(50)).await;
            }
        }
        Kind::Relay => {
            let ((to_first, first), (to_second, second)) = (channel(1), channel(1));
            to_first.try_send(0).unwrap();
            let partner = tokio::spawn(pass_on(own.clone(), first, to_second));
            pass_on(own, second, to_first).await;
            partner.await.unwrap();
        }
        Kind::Reader => {
            let (output, mut input) = channel(1);
            while own.advance() {
                output.try_send(0).unwrap();
                input.recv().await.unwrap();
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Side {
    kind: Kind,
    tasks: u64,
    work: Slice,
}

/// Returns each side's slices per second, and how many tasks ended.
fn run_together(threads: u64, sides: &[Side], window: Duration) -> (Vec<f64>, usize) {
    let runtime = new_runtime(threads);
    let (mut meters, mut running) = (Vec::new(), Vec::new());
    for (index, side) in sides.iter().enumerate() {
        for _ in 0..side.tasks {
            let own = Arc::new(Meter { work: side.work, slices: 0.into(), is_over: false.into() });
            running.push(runtime.spawn(work(side.kind, own.clone())));
            meters.push((index, own));
        }
    }

    std::thread::sleep(window / 8);
    let start = Instant::now();
    meters.iter().for_each(|(_, each)| each.slices.store(0, Relaxed));
    std::thread::sleep(window);
    let elapsed = start.elapsed().as_secs_f64();

    let mut slices = vec![0; sides.len()];
    for (index, each) in meters {
        slices[index] += each.slices.load(Relaxed);
        each.is_over.store(true, Relaxed);
    }
    let ended = running.into_iter().filter_map(|each| runtime.block_on(each).ok()).count();
    (slices.into_iter().map(|count| count.max(1) as f64 / elapsed).collect(), ended)
}

pub fn share(threads: u64, kind: Kind, n: &[u64]) {
    let sides = [
        Side { kind, tasks: n[1], work: Slice::new(n[0]) },
        Side { kind: Kind::Computation, tasks: n[2], work: Slice::new(LEAF_US) },
    ];
    let window = Duration::from_millis(n[3]);
    let workers_each = (threads as f64 / (n[1] + n[2]) as f64).min(1.0);
    let (mixed, ended) = run_together(threads, &sides, window);
    for (index, name) in ["busy", "computation"].into_iter().enumerate() {
        let (alone, _) = run_together(1, &[sides[index]], window / 5);
        report_ratio(name, alone[0] * workers_each * sides[index].tasks as f64 / mixed[index]);
    }
    report("answer", ended);
}
