//! A slice is a fixed number of arithmetic steps. See bench/common/slice.hpp.
use std::ptr::read_volatile;
use std::time::Instant;

/// A computation consists of slices of this length.
pub const LEAF_US: u64 = 10;
/// tokio cannot preempt a task, so a computation yields after this much work.
const YIELD_US: u64 = 100;

#[derive(Clone, Copy)]
pub struct Slice {
    length_us: u64,
    steps: u64,
    expected: u64,
}

/// The volatile reads keep the call from being optimised away.
#[inline(never)]
fn churn(steps: u64) -> u64 {
    // SAFETY: both reads are through references to initialised values.
    let mut state: u64 = unsafe { read_volatile(&1) };
    for _ in 0..steps {
        state = (state ^ (state >> 29)).wrapping_mul(0x2545f491);
    }
    unsafe { read_volatile(&state) }
}

impl Slice {
    /// Measures the processor's speed, so call it before any worker is busy.
    pub fn new(length_us: u64) -> Self {
        const TRIAL_STEPS: u64 = 100_000;
        let trial = |_| {
            let start = Instant::now();
            churn(TRIAL_STEPS);
            start.elapsed().as_nanos() as u64
        };
        let steps = length_us * 1000 * TRIAL_STEPS / (0..30).map(trial).min().unwrap();
        Slice { length_us, steps, expected: churn(steps) }
    }

    pub fn run(&self) {
        assert_eq!(churn(self.steps), self.expected, "a slice computed a wrong value");
    }

    /// A computation calls this after its slice number `count`.
    pub async fn yield_if_due(&self, count: u64) {
        if count * self.length_us % YIELD_US < self.length_us {
            tokio::task::yield_now().await;
        }
    }
}
