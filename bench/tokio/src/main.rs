//! The workloads of bench/README.md on tokio.
mod latency;
mod tasks;

use latency::Load;
use std::future::Future;
use tokio::runtime::{Builder, Runtime};

fn report(name: &str, value: impl std::fmt::Display) {
    println!("{name} {value}");
}

fn new_runtime(threads: u64) -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(threads as usize).enable_all();
    builder.build().expect("cannot start tokio")
}

/// Runs `work` on a worker. The thread in `block_on` is not a worker, and waking it is slow.
fn run(runtime: &Runtime, work: impl Future<Output = ()> + Send + 'static) {
    runtime.block_on(runtime.spawn(work)).unwrap();
}

fn main() {
    let words: Vec<String> = std::env::args().collect();
    assert!(words.len() >= 3, "usage: tokio-bench WORKLOAD THREADS [NUMBER...]");
    let parse = |word: &String| word.parse().expect("not a number");
    let numbers: Vec<u64> = words[2..].iter().map(parse).collect();
    let (threads, n) = (numbers[0], &numbers[1..]);
    let rt = new_runtime(threads);

    match words[1].as_str() {
        "spawn" => run(&rt, tasks::spawn(n[0], n[1])),
        "round-trip" => run(&rt, tasks::round_trip(n[0])),
        "channel" => run(&rt, tasks::channel(n[0])),
        "mutex" => run(&rt, tasks::mutex(n[0])),
        "cancel" => run(&rt, tasks::cancel(n[0])),
        "timers" => run(&rt, tasks::timers(n[0], n[1])),
        "sleep" => run(&rt, latency::sleeps(n[0])),
        "ticks-stalled" => run(&rt, latency::ticks_stalled(n[0])),
        "ticks-loaded" => {
            let _load = Load::on(&rt);
            run(&rt, latency::ticks(n[0], 1));
        }
        "ticks-loaded-apart" => {
            let apart = new_runtime(threads);
            let _load = Load::on(&apart);
            run(&rt, latency::ticks(n[0], 1));
        }
        "serve" => latency::serve(&rt),
        "serve-loaded" => {
            let _load = Load::on(&rt);
            latency::serve(&rt);
        }
        "serve-loaded-apart" => {
            let apart = new_runtime(threads);
            let _load = Load::on(&apart);
            latency::serve(&rt);
        }
        other => panic!("there is no workload {other}"),
    }
}
