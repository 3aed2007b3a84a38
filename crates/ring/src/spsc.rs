//! A ring for one producer and one consumer.
//!
//! **Progress: wait-free.** Every call ends in a bounded number of its own steps, whatever the other thread does.
//!
//! Each side keeps its last sight of the other's position, and reads the shared one only when that sight says full
//! or empty. A batch moves many values with one store to the shared position.
//!
//! ```
//! let (mut producer, mut consumer) = net_queue_ring::spsc::channel(3);
//! producer.push(1).unwrap();
//! assert_eq!(producer.push_batch(&mut (2..10)), 2);
//! assert_eq!(producer.push(4), Err(4));
//!
//! assert_eq!(consumer.pop(), Some(1));
//! let mut rest = Vec::new();
//! consumer.pop_batch(usize::MAX, |value| rest.push(value));
//! assert_eq!(rest, [2, 3]);
//! ```

use crate::scatter::Scatter;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{Arc, AtomicUsize, Slot, guarded};
use crate::{CachePadded, check_capacity, prefetch};

/// Makes a ring that holds exactly `capacity` values.
///
/// # Panics
/// If `capacity` is 0 or above [`MAX_CAPACITY`](crate::MAX_CAPACITY).
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Producer<T>, Consumer<T>) {
    channel_from(0, capacity)
}

fn channel_from<T>(start: usize, capacity: usize) -> (Producer<T>, Consumer<T>) {
    check_capacity(capacity);
    let (slots, _storage) = Scatter::new(capacity);
    let shared = Arc::new(Shared {
        head: CachePadded::new(AtomicUsize::new(start)),
        tail: CachePadded::new(AtomicUsize::new(start)),
        capacity,
        slots,
        _storage,
    });
    let end = |limit| End { position: start, limit, slots, shared: shared.clone() };
    (Producer(end(start.wrapping_add(capacity))), Consumer(end(start)))
}

/// Positions count values and wrap at `usize::MAX`. The slots from `head` up to `tail` are filled.
struct Shared<T> {
    head: CachePadded<AtomicUsize>,
    tail: CachePadded<AtomicUsize>,
    capacity: usize,
    slots: Scatter<T>,
    /// What `slots` points into, here and in both ends.
    _storage: Vec<Slot<T>>,
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // Relaxed: dropping the `Arc` has ordered both ends' writes before this.
        let (head, tail) = (self.head.load(Relaxed), self.tail.load(Relaxed));
        for offset in 0..tail.wrapping_sub(head) {
            // SAFETY: the slot is between head and tail, and both ends are gone.
            drop(unsafe { (*self.slots.slot(head.wrapping_add(offset))).take() });
        }
    }
}

/// What one side keeps to itself.
struct End<T> {
    /// The next position to fill or take.
    position: usize,
    /// The slots from `position` up to here are known to be this side's.
    limit: usize,
    slots: Scatter<T>,
    shared: Arc<Shared<T>>,
}

// SAFETY: each value is touched by one thread at a time, so values are sent and never shared.
unsafe impl<T: Send> Send for End<T> {}
// SAFETY: methods that take `&self` read positions only.
unsafe impl<T: Send> Sync for End<T> {}

impl<T> End<T> {
    #[inline(always)]
    fn known(&self) -> usize {
        self.limit.wrapping_sub(self.position)
    }
}

/// Stores a batch's final position when the batch ends, by a panic in the caller's code too.
struct Commit<'a> {
    position: usize,
    own: &'a mut usize,
    shared: &'a AtomicUsize,
    name: &'static str,
}

impl Drop for Commit<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.position != *self.own {
            *self.own = self.position;
            // Release: pairs with the other side's `refresh`, as the store in `push` or `pop` does.
            self.shared.store(self.position, guarded(self.name, Release));
        }
    }
}

/// The side that pushes. It cannot be cloned, so there is only one.
pub struct Producer<T>(End<T>);

impl<T> Producer<T> {
    /// Appends `value`, or gives it back if the ring is full.
    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), T> {
        if self.0.known() == 0 && self.refresh() == 0 {
            return Err(value);
        }
        let end = &mut self.0;
        let position = end.position;
        // SAFETY: the slot is below the limit, so the consumer is done with it until the store below.
        unsafe { (*end.slots.slot(position)).fill(value) };
        // Stores become visible in order, so one that waits for its slot holds back the tail too. The consumer then catches up
        // and takes the tail's cache line away after every few values.
        end.slots.prepare_fill(position, end.known());
        end.position = position.wrapping_add(1);
        // Release: pairs with `Consumer::refresh`. Without it the consumer could read the slot before it is written.
        end.shared.tail.store(position.wrapping_add(1), guarded("spsc_push_store", Release));
        Ok(())
    }

    /// Appends as many of `values` as fit and returns how many. The consumer sees them all at once.
    /// Those that do not fit stay in the iterator.
    #[inline]
    pub fn push_batch(&mut self, values: &mut impl Iterator<Item = T>) -> usize {
        if values.size_hint().1.is_none_or(|most| most > self.0.known()) {
            self.refresh();
        }
        let (room, start) = (self.0.known(), self.0.position);
        let End { ref mut position, slots, ref shared, .. } = self.0;
        let mut commit = Commit { position: start, own: position, shared: &shared.tail, name: "spsc_push_batch_store" };
        slots.walk(start, (room, room), prefetch::for_writing, |slot| {
            let Some(value) = values.next() else { return false };
            // SAFETY: the slot is below the limit, as in `push`.
            unsafe { (*slot).fill(value) };
            commit.position = commit.position.wrapping_add(1);
            true
        });
        commit.position.wrapping_sub(start)
    }

    /// Whether a push would fail now. Once this is false, it stays so until the next push.
    #[inline]
    pub fn is_full(&self) -> bool {
        // Relaxed: no slot is touched on the strength of this answer; `push` looks again.
        self.0.known() == 0 && self.0.position.wrapping_sub(self.0.shared.head.load(Relaxed)) == self.capacity()
    }

    /// How many values the ring holds when it is full.
    pub fn capacity(&self) -> usize {
        self.0.shared.capacity
    }

    #[inline]
    fn refresh(&mut self) -> usize {
        // Acquire: pairs with the consumer's stores. Without it we could overwrite a slot that is still being read.
        let head = self.0.shared.head.load(guarded("spsc_head_load", Acquire));
        let had_run_out = self.0.known() == 0;
        self.0.limit = head.wrapping_add(self.capacity());
        if had_run_out {
            self.0.slots.prepare_first_fills(self.0.position, self.0.known());
        }
        self.0.known()
    }
}

/// The side that pops. It cannot be cloned, so there is only one.
pub struct Consumer<T>(End<T>);

impl<T> Consumer<T> {
    /// Removes the oldest value, if there is one.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        if self.0.known() == 0 && self.refresh() == 0 {
            return None;
        }
        let end = &mut self.0;
        let position = end.position;
        // SAFETY: the slot is below the limit, so the producer filled it and leaves it alone until the store below.
        let value = unsafe { (*end.slots.slot(position)).take() };
        end.position = position.wrapping_add(1);
        // Release: pairs with `Producer::refresh`. Without it the producer could refill the slot before it is read.
        end.shared.head.store(position.wrapping_add(1), guarded("spsc_pop_store", Release));
        Some(value)
    }

    /// Hands up to `most` of the oldest values to `each` and returns how many. Their room is freed at once, at the end.
    #[inline]
    pub fn pop_batch(&mut self, most: usize, mut each: impl FnMut(T)) -> usize {
        if most > self.0.known() {
            self.refresh();
        }
        let (known, start) = (self.0.known(), self.0.position);
        let count = known.min(most);
        let End { ref mut position, slots, ref shared, .. } = self.0;
        let mut commit = Commit { position: start, own: position, shared: &shared.head, name: "spsc_pop_batch_store" };
        slots.walk(start, (count, known), prefetch::for_reading, |slot| {
            // SAFETY: the slot is below the limit, as in `pop`.
            let value = unsafe { (*slot).take() };
            commit.position = commit.position.wrapping_add(1);
            each(value);
            true
        });
        count
    }

    /// Whether a pop would fail now. Once this is false, it stays so until the next pop.
    #[inline]
    pub fn is_empty(&self) -> bool {
        // Relaxed: no slot is touched on the strength of this answer; `pop` looks again.
        self.0.known() == 0 && self.0.shared.tail.load(Relaxed) == self.0.position
    }

    #[inline]
    fn refresh(&mut self) -> usize {
        // Acquire: pairs with the producer's stores. Without it we could read a slot before its value has arrived.
        self.0.limit = self.0.shared.tail.load(guarded("spsc_tail_load", Acquire));
        self.0.known()
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    #[test]
    fn positions_wrap_at_the_end_of_usize() {
        let (mut producer, mut consumer) = super::channel_from(usize::MAX - 4, 3);
        let (mut sent, mut seen) = (0..12, Vec::new());
        while seen.len() < 12 {
            assert_eq!(producer.push_batch(&mut sent), 3);
            assert_eq!(producer.push(99), Err(99));
            seen.extend(consumer.pop());
            consumer.pop_batch(9, |value| seen.push(value));
            assert!(consumer.is_empty());
        }
        assert!(seen.into_iter().eq(0..12));
    }
}
