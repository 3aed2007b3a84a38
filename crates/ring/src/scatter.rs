//! Where the SPSC ring keeps the value of each position.
//!
//! Consecutive positions share a run of 128 bytes, and consecutive runs lie more than a page apart. In a plain array
//! the consumer's hardware prefetcher streams ahead of it, and takes away the cache lines that the producer is about
//! to fill. It cannot follow this layout, so each side fetches for itself, and only slots that it knows to be its own.

use crate::prefetch;
use crate::sync::Slot;

const RUN_BYTES: usize = 128;
/// The distance between consecutive runs, in runs. It is odd, so a lap of a power of two visits each run once.
const STRIDE: usize = 37;

/// Finds slots in the storage that it was made with.
pub(crate) struct Scatter<T> {
    first: *const Slot<T>,
    mask: usize,
}

impl<T> Clone for Scatter<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Scatter<T> {}

impl<T> Scatter<T> {
    /// Slots in a run: a power of two.
    const RUN: usize = match RUN_BYTES.checked_div(size_of::<T>()) {
        Some(fitting @ 1..) => 1 << fitting.ilog2(),
        _ => 1,
    };
    /// How many slots ahead to fetch: eight runs take about as long to work through as one takes to change cores.
    const AHEAD: usize = 8 * Self::RUN;

    /// Any `capacity` consecutive positions get different slots, across the end of `usize` too.
    pub(crate) fn new(capacity: usize) -> (Self, Vec<Slot<T>>) {
        let count = capacity.next_power_of_two();
        let storage = Vec::from_iter((0..count + Self::RUN - 1).map(|_| Slot::vacant()));
        // Runs start on a cache line if the size of a slot allows it.
        let skipped = Some(storage.as_ptr().align_offset(RUN_BYTES)).filter(|slots| *slots < Self::RUN).unwrap_or(0);
        (Self { first: storage.as_ptr().wrapping_add(skipped), mask: count - 1 }, storage)
    }

    /// Always inside the storage.
    #[inline(always)]
    pub(crate) fn slot(self, position: usize) -> *const Slot<T> {
        let run_start = position & !(Self::RUN - 1);
        self.first.wrapping_add(position.wrapping_add(run_start.wrapping_mul(STRIDE - 1)) & self.mask)
    }

    /// Fetches a slot to be filled later, if it is among the `owned` slots from `position` on.
    #[inline(always)]
    pub(crate) fn prepare_fill(self, position: usize, owned: usize) {
        if owned > Self::AHEAD {
            prefetch::for_writing(self.slot(position.wrapping_add(Self::AHEAD)));
        }
    }

    /// Fetches those of the `owned` slots that are too near for [`prepare_fill`](Self::prepare_fill), except for the
    /// last cache line, which the consumer may still be reading.
    #[inline(always)]
    pub(crate) fn prepare_first_fills(self, position: usize, owned: usize) {
        let line = Self::RUN.div_ceil(2);
        for offset in (0..owned.saturating_sub(line).min(Self::AHEAD)).step_by(line) {
            prefetch::for_writing(self.slot(position.wrapping_add(offset)));
        }
    }

    /// Calls `visit` on the first `count` of the `owned` slots from `position` on, until it returns false.
    /// It works a run at a time, and has `fetch` bring the owned slots that lie ahead.
    #[inline(always)]
    pub(crate) fn walk(
        self,
        position: usize,
        (count, owned): (usize, usize),
        fetch: impl Fn(*const Slot<T>),
        mut visit: impl FnMut(*const Slot<T>) -> bool,
    ) {
        // A ring may be shorter than a run.
        let run_mask = (Self::RUN - 1) & self.mask;
        let mut done = 0;
        while done < count {
            let here = position.wrapping_add(done);
            if owned - done >= Self::AHEAD + Self::RUN {
                let run = self.slot(here.wrapping_add(Self::AHEAD) & !run_mask);
                fetch(run);
                fetch(run.wrapping_byte_add(RUN_BYTES / 2));
            }
            let (first, length) = (self.slot(here), (run_mask + 1 - (here & run_mask)).min(count - done));
            let step = |offset| visit(first.wrapping_add(offset));
            // A whole run has a constant length, so its loop is unrolled.
            let goes_on = if length == Self::RUN { (0..Self::RUN).all(step) } else { (0..length).all(step) };
            if !goes_on {
                return;
            }
            done += length;
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::HashSet;

    fn check<T>() {
        for capacity in (1..=70).chain([1000, 4096]) {
            let (scatter, storage) = super::Scatter::<T>::new(capacity);
            for start in [0, 5, 1001, usize::MAX - 9] {
                let slots = Vec::from_iter((0..capacity).map(|offset| scatter.slot(start.wrapping_add(offset))));
                assert_eq!(slots.iter().collect::<HashSet<_>>().len(), capacity);
                let mut expected = slots.iter().copied();
                scatter.walk(start, (capacity, capacity), drop, |slot| {
                    assert_eq!(Some(slot), expected.next());
                    true
                });
                assert_eq!(expected.next(), None);
                assert!(slots.iter().all(|slot| storage.as_ptr_range().contains(slot)));
            }
        }
    }

    #[test]
    fn a_full_ring_uses_different_slots_inside_its_storage() {
        check::<u8>();
        check::<[u8; 3]>();
        check::<u128>();
        check::<[u64; 3]>();
        check::<[u64; 16]>();
        check::<[u64; 25]>();
    }
}
