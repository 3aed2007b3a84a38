use crate::sync::{AtomicUsize, Condvar, Mutex, Ordering::Relaxed, guarded_fence};
use crate::{Backoff, CachePadded};
use std::sync::PoisonError;

/// Lets threads wait for a ring to change: they spin, then yield, then park until the bell is rung.
///
/// The rings do not ring it themselves, because that costs a fence. Ring it after a push, or after a whole batch.
///
/// ```
/// use net_queue_ring::{Doorbell, spsc};
///
/// let (mut producer, mut consumer) = spsc::channel(8);
/// let filled = Doorbell::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| assert_eq!(filled.wait(|| consumer.pop()), "hello"));
///     producer.push("hello").unwrap();
///     filled.ring();
/// });
/// ```
#[derive(Default)]
pub struct Doorbell {
    /// Threads that are parked, or about to be.
    sleepers: CachePadded<AtomicUsize>,
    /// How often the bell has been rung with a sleeper present.
    rings: Mutex<u64>,
    rung: Condvar,
}

impl Doorbell {
    /// Makes a bell that nobody waits for.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `attempt` until it gives a value. Whoever may have made it succeed has to call [`ring`](Self::ring).
    ///
    /// No lock is held during `attempt`, so it may ring bells itself.
    #[inline]
    pub fn wait<R>(&self, mut attempt: impl FnMut() -> Option<R>) -> R {
        let mut backoff = Backoff::new();
        while !backoff.should_park() {
            if let Some(result) = attempt() {
                return result;
            }
            backoff.snooze();
        }
        self.park_until(attempt)
    }

    #[cold]
    fn park_until<R>(&self, mut attempt: impl FnMut() -> Option<R>) -> R {
        let _sleeper = Sleeper::announce(&self.sleepers);
        loop {
            let seen = *self.rings.lock().unwrap_or_else(PoisonError::into_inner);
            if let Some(result) = attempt() {
                return result;
            }
            let mut rings = self.rings.lock().unwrap_or_else(PoisonError::into_inner);
            while *rings == seen {
                rings = self.rung.wait(rings).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }

    /// Wakes every parked thread. With none parked, this is a fence and a load, and takes no lock.
    #[inline]
    pub fn ring(&self) {
        // Pairs with the fence in `Sleeper::announce`: either we see the sleeper, or its attempt sees our change.
        guarded_fence("doorbell_ring_fence");
        if self.sleepers.load(Relaxed) != 0 {
            self.wake_all();
        }
    }

    #[cold]
    fn wake_all(&self) {
        *self.rings.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.rung.notify_all();
    }
}

/// Counts a thread among the sleepers until it leaves, by a panic too.
struct Sleeper<'a>(&'a AtomicUsize);

impl<'a> Sleeper<'a> {
    fn announce(sleepers: &'a AtomicUsize) -> Self {
        sleepers.fetch_add(1, Relaxed);
        // Pairs with the fence in `Doorbell::ring`. Without it each side can miss the other's write, and we sleep on.
        guarded_fence("doorbell_wait_fence");
        Self(sleepers)
    }
}

impl Drop for Sleeper<'_> {
    fn drop(&mut self) {
        // Relaxed: a ringer that still sees the old count only wakes nobody.
        self.0.fetch_sub(1, Relaxed);
    }
}
