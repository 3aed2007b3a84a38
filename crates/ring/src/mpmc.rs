//! A ring for any number of producers and consumers, after Dmitry Vyukov's bounded queue.
//!
//! A call claims a position with a compare-and-swap, moves the value, then stamps the slot to pass it on.
//!
//! **Progress: no lock, yet not lock-free.** A thread that stalls between its claim and its stamp holds that one slot.
//! A pop that reaches a slot still being filled waits for it, and so does a push that reaches a slot still being
//! emptied; they spin, then yield. No other call waits, and among calls that race for a position one always wins.
//! In return the answers are exact: a pop never says empty while a push that happened before it is undelivered, and
//! a push never says full when a pop that happened before it has left room.
//!
//! ```
//! let ring = net_queue_ring::mpmc::Ring::new(2);
//! std::thread::scope(|scope| {
//!     scope.spawn(|| ring.push(1).unwrap());
//!     scope.spawn(|| ring.push(2).unwrap());
//! });
//! assert_eq!(ring.push(3), Err(3));
//! assert_eq!(ring.pop().unwrap() + ring.pop().unwrap(), 3);
//! ```

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Slot, guarded, spin_loop};
use crate::{Backoff, CachePadded, check_capacity};

/// A bounded first-in, first-out queue that threads share by reference.
pub struct Ring<T> {
    /// The next position to pop. A position has a slot's index in its low bits, and counts laps above them.
    head: CachePadded<AtomicUsize>,
    /// The next position to push.
    tail: CachePadded<AtomicUsize>,
    cells: Box<[Cell<T>]>,
    /// What one lap adds to a position: a power of two above the capacity.
    lap: usize,
}

struct Cell<T> {
    /// `p` while the slot awaits the push at position `p`, and `p + 1` while it awaits the pop there.
    stamp: AtomicUsize,
    slot: Slot<T>,
}

// SAFETY: a claim gives a slot to one thread, so values are sent and never shared.
unsafe impl<T: Send> Sync for Ring<T> {}

impl<T> Ring<T> {
    /// Makes a ring that holds exactly `capacity` values.
    ///
    /// # Panics
    /// If `capacity` is 0 or above [`MAX_CAPACITY`](crate::MAX_CAPACITY).
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        Self::from_lap(0, capacity)
    }

    #[track_caller]
    fn from_lap(first: usize, capacity: usize) -> Self {
        check_capacity(capacity);
        let lap = (capacity + 1).next_power_of_two();
        let start = first.wrapping_mul(lap);
        Self {
            head: CachePadded::new(AtomicUsize::new(start)),
            tail: CachePadded::new(AtomicUsize::new(start)),
            cells: (0..capacity).map(|i| Cell { stamp: AtomicUsize::new(start + i), slot: Slot::vacant() }).collect(),
            lap,
        }
    }

    /// Appends `value`, or gives it back if the ring is full.
    #[inline]
    pub fn push(&self, value: T) -> Result<(), T> {
        let mut backoff = Backoff::new();
        loop {
            // Acquire: pairs with the claim below, so that the head read further down is no older than this tail.
            // Without it we could see a peer's push but not its earlier pop, and call a ring with room full.
            let tail = self.tail.load(guarded("mpmc_tail_load", Acquire));
            let (cell, next) = self.locate(tail);
            // Acquire: pairs with the stamp in `pop`. Without it we could overwrite a value that is still being read.
            let stamp = cell.stamp.load(guarded("mpmc_push_load", Acquire));
            if stamp == tail {
                // Release: pairs with the load of the tail above.
                if self.tail.compare_exchange_weak(tail, next, guarded("mpmc_tail_claim", Release), Relaxed).is_ok() {
                    // SAFETY: the stamp says that the slot is vacant, and the claim makes it ours.
                    unsafe { cell.slot.fill(value) };
                    // Release: pairs with the load in `pop`. Without it the value could be read before it is written.
                    cell.stamp.store(tail + 1, guarded("mpmc_push_store", Release));
                    return Ok(());
                }
                backoff.spin();
            } else if is_past(stamp, tail) {
                backoff.spin();
            } else if self.head.load(Relaxed).wrapping_add(self.lap) == tail {
                return Err(value);
            } else {
                fall_back(&mut backoff);
            }
        }
    }

    /// Removes the oldest value, if there is one.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let mut backoff = Backoff::new();
        loop {
            // Acquire: pairs with the claim below, so that the tail read further down is no older than this head.
            // Without it we could see a peer's pop but not its earlier push, and call a ring with a value empty.
            let head = self.head.load(guarded("mpmc_head_load", Acquire));
            let (cell, next) = self.locate(head);
            // Acquire: pairs with the stamp in `push`. Without it we could read the slot before its value has arrived.
            let stamp = cell.stamp.load(guarded("mpmc_pop_load", Acquire));
            if stamp == head + 1 {
                // Release: pairs with the load of the head above.
                if self.head.compare_exchange_weak(head, next, guarded("mpmc_head_claim", Release), Relaxed).is_ok() {
                    // SAFETY: the stamp says that the slot is filled, and the claim makes it ours.
                    let value = unsafe { cell.slot.take() };
                    // Release: pairs with the load in `push`. Without it the slot could be refilled before it is read.
                    cell.stamp.store(head.wrapping_add(self.lap), guarded("mpmc_pop_store", Release));
                    return Some(value);
                }
                backoff.spin();
            } else if is_past(stamp, head + 1) {
                backoff.spin();
            } else if self.tail.load(Relaxed) == head {
                return None;
            } else {
                fall_back(&mut backoff);
            }
        }
    }

    /// Whether the ring was empty at some moment during the call.
    #[inline]
    pub fn is_empty(&self) -> bool {
        // Acquire: as in `pop`.
        self.head.load(Acquire) == self.tail.load(Relaxed)
    }

    /// How many values the ring holds when it is full.
    pub fn capacity(&self) -> usize {
        self.cells.len()
    }

    /// The cell at `position`, and the position after it.
    #[inline(always)]
    fn locate(&self, position: usize) -> (&Cell<T>, usize) {
        let index = position & (self.lap - 1);
        let next = if index + 1 < self.cells.len() { position + 1 } else { (position - index).wrapping_add(self.lap) };
        // SAFETY: head and tail start at index 0 and only ever take the value `next`, whose index is in bounds.
        (unsafe { self.cells.get_unchecked(index) }, next)
    }
}

/// Waits for a peer that is at work on this very slot. Looking again at once would keep the two in step, taking the
/// same cache lines from each other for every value. A microsecond or so lets the peer get well ahead.
#[cold]
fn fall_back(backoff: &mut Backoff) {
    const SPINS: usize = if cfg!(loom) { 0 } else { 64 };
    std::iter::repeat_n((), SPINS).for_each(|()| spin_loop());
    backoff.snooze();
}

/// Whether `stamp` has moved on from `expected`, which means that another thread took the position.
#[inline(always)]
fn is_past(stamp: usize, expected: usize) -> bool {
    stamp.wrapping_sub(expected).cast_signed() > 0
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        if std::mem::needs_drop::<T>() {
            while self.pop().is_some() {}
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    #[test]
    fn positions_wrap_at_the_end_of_usize() {
        for capacity in 1..=5 {
            let ring = super::Ring::from_lap(usize::MAX - 1, capacity);
            for _lap in 0..4 {
                (0..capacity).for_each(|value| ring.push(value).unwrap());
                assert_eq!(ring.push(99), Err(99));
                assert!(std::iter::from_fn(|| ring.pop()).eq(0..capacity));
            }
        }
    }
}
