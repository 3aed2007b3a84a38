//! Starts the threads of a measurement together, each on a core of its own when there are enough.

use net_queue_ring::Backoff;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Pins the calling thread, number `index` of `count`. With more threads than cores, the scheduler places them.
pub fn pin(index: usize, count: usize) {
    if let Some(ids) = core_affinity::get_core_ids().filter(|ids| count <= ids.len().min(cores())) {
        core_affinity::set_for_current(ids[index]);
    }
}

/// How threads pause after a refusal. One that has a core of its own spins for longer before it yields, because
/// yielding would only hand the core to some other program.
#[derive(Clone, Copy)]
pub struct Pace {
    spins: u32,
}

impl Pace {
    pub fn of(threads: usize) -> Self {
        Self { spins: if threads <= cores() { 200 } else { 0 } }
    }

    #[inline]
    pub fn wait(self) -> Wait {
        Wait { spins: self.spins, backoff: Backoff::new(), yielding_since: None }
    }
}

/// The pauses between one success and the next.
pub struct Wait {
    spins: u32,
    backoff: Backoff,
    yielding_since: Option<Instant>,
}

impl Wait {
    /// Pauses, and returns for about how long it has been yielding.
    #[cold]
    pub fn pause(&mut self) -> Duration {
        if self.spins > 0 {
            self.spins -= 1;
            self.backoff.spin();
        } else {
            self.backoff.snooze();
        }
        match self.backoff.should_park() {
            true => self.yielding_since.get_or_insert_with(Instant::now).elapsed(),
            false => Duration::ZERO,
        }
    }
}

/// Counts threads down to zero. Unlike a barrier it lets none sleep, so that all are running when it opens.
pub struct Countdown(AtomicUsize);

impl Countdown {
    pub fn new(threads: usize) -> Self {
        Self(AtomicUsize::new(threads))
    }

    /// Counts this thread, and waits for the others.
    pub fn meet(&self) {
        // Pairs with `is_over`.
        self.0.fetch_sub(1, AcqRel);
        let mut backoff = Backoff::new();
        while !self.is_over() {
            backoff.snooze();
        }
    }

    /// Counts this thread when the result is dropped, which a panic does too.
    pub fn on_leaving(&self) -> impl Drop {
        struct Leaving<'a>(&'a AtomicUsize);
        impl Drop for Leaving<'_> {
            fn drop(&mut self) {
                // Pairs with `is_over`.
                self.0.fetch_sub(1, Release);
            }
        }
        Leaving(&self.0)
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        // Pairs with every decrement, so that what the threads did before is visible.
        self.0.load(Acquire) == 0
    }
}

/// Joins all the threads, and gives the message of the first that panicked, if any did.
pub fn join_all<T>(threads: Vec<ScopedJoinHandle<'_, T>>) -> Result<Vec<T>, String> {
    let message = |panic: Box<dyn std::any::Any + Send>| match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => panic.downcast_ref::<&str>().unwrap_or(&"a thread panicked").to_string(),
    };
    let results = Vec::from_iter(threads.into_iter().map(|thread| thread.join().map_err(message)));
    results.into_iter().collect()
}
