//! The workloads of bench/README.md on tokio.
mod computing;
mod files;
mod latency;
mod overlap;
mod servers;
mod shares;
mod slice;
mod tasks;

use latency::Load;
use shares::Kind;
use slice::Slice;
use std::future::Future;
use std::time::Duration;
use tokio::runtime::{Builder, Runtime};

fn report(name: &str, value: impl std::fmt::Display) {
    println!("{name} {value}");
}

fn report_ratio(name: &str, value: f64) {
    println!("{name} {value:.6}");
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
        "serve" => servers::serve(&rt),
        "serve-loaded" => {
            let _load = Load::on(&rt);
            servers::serve(&rt);
        }
        "serve-loaded-apart" => {
            let apart = new_runtime(threads);
            let _load = Load::on(&apart);
            servers::serve(&rt);
        }
        "serve-bulk" => servers::serve_bulk(&rt),
        "serve-once" => servers::serve_once(&rt),
        "serve-tls-bulk" => servers::serve_tls_bulk(&rt),
        "serve-tls-once" => servers::serve_tls_once(&rt),
        "serve-udp" => servers::serve_udp(&rt),
        "read-at" => run(&rt, files::read_at(n[0], n[1])),
        "read-file" => run(&rt, files::read_file(n[0], n[1])),
        "share-sleepers" => shares::share(threads, Kind::Sleeper, n),
        "share-relays" => shares::share(threads, Kind::Relay, n),
        "share-readers" => shares::share(threads, Kind::Reader, n),
        "serve-computing" => computing::serve(&rt),
        "timeout" => {
            let limit = Duration::from_millis(n[2]);
            run(&rt, computing::time_out(Slice::new(n[0]), n[1], limit, n[3]));
        }
        "two-jobs" => overlap::compare_with_one_worker(threads, overlap::two_jobs, n),
        "two-stages" => overlap::compare_with_one_worker(threads, overlap::two_stages, n),
        other => panic!("there is no workload {other}"),
    }
}
