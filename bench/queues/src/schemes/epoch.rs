//! crossbeam-epoch. Readers stay pinned and repin, which is its nearest thing to a quiescent report.

use super::{Reader, SLOTS, Scheme, intact, unrolled, victims};
use crossbeam_epoch::{Atomic, Collector, Guard, Owned};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

struct Epoch {
    collector: Collector,
    table: Vec<Atomic<usize>>,
}

pub fn open(_readers: usize) -> Box<dyn Scheme> {
    Box::new(Epoch { collector: Collector::new(), table: (0..SLOTS).map(Atomic::new).collect() })
}

impl Scheme for Epoch {
    fn reader(&self, _index: usize) -> Box<dyn Reader + '_> {
        Box::new(Pinned { guard: self.collector.register().pin(), table: &self.table })
    }

    fn check(&self, times: u64) {
        let handle = self.collector.register();
        (0..times).for_each(|_| handle.pin().flush());
    }

    fn synchronize(&self, times: u64) {
        let (handle, ended) = (self.collector.register(), Arc::new(AtomicBool::new(false)));
        for _ in 0..times {
            // Relaxed, here and below: the flag guards no data.
            ended.store(false, Relaxed);
            let flag = ended.clone();
            handle.pin().defer(move || flag.store(true, Relaxed));
            while !ended.load(Relaxed) {
                handle.pin().flush();
            }
        }
    }

    fn delete(&self, times: u64) {
        let handle = self.collector.register();
        for key in victims(times) {
            let guard = handle.pin();
            // Pairs with the load in `look_up`.
            let old = self.table[key].swap(Owned::new(key), AcqRel, &guard);
            // SAFETY: the entry is unlinked, and every reader is pinned in this collector.
            unsafe { guard.defer_destroy(old) };
        }
    }
}

impl Drop for Epoch {
    fn drop(&mut self) {
        // SAFETY: no slot is ever null, and the readers, which borrow the table, are gone.
        self.table.drain(..).for_each(|entry| drop(unsafe { entry.into_owned() }));
    }
}

struct Pinned<'a> {
    guard: Guard,
    table: &'a [Atomic<usize>],
}

impl Reader for Pinned<'_> {
    fn report(&mut self, times: u64) {
        unrolled(times, || self.guard.repin());
    }

    fn look_up(&mut self, first: usize) -> bool {
        // SAFETY: the guard keeps the entry from being freed. The load pairs with the swap in `delete`.
        let intact = intact(first, |key| unsafe { self.table[key].load(Acquire, &self.guard).as_ref() }.copied());
        self.guard.repin();
        intact
    }
}
