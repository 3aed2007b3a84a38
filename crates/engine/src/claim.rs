use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use net_queue_ring::Backoff;

/// A value that two threads hand back and forth with one atomic flag. Nobody sleeps on it, or while holding it.
pub struct Claim<T> {
    taken: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the flag lets one thread at a time reach the value, so sharing a claim only ever sends the value.
unsafe impl<T: Send> Sync for Claim<T> {}

impl<T> Claim<T> {
    pub fn new(value: T) -> Self {
        Self { taken: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    pub fn try_take(&self) -> Option<Held<'_, T>> {
        // Acquire pairs with the Release in `Held::drop`: the last holder's writes are visible. A failure reads nothing.
        self.taken.compare_exchange(false, true, Acquire, Relaxed).ok()?;
        Some(Held { taken: &self.taken, value: self.value.get() })
    }

    /// Waits for the holder, who is at most in a bounded run of non-blocking system calls.
    pub fn take(&self) -> Held<'_, T> {
        let mut backoff = Backoff::new();
        loop {
            match self.try_take() {
                Some(held) => return held,
                None => backoff.snooze(),
            }
        }
    }
}

pub struct Held<'a, T> {
    taken: &'a AtomicBool,
    // A pointer, since a `&mut` field would still count as live while `drop` lets the next holder in.
    value: *mut T,
}

impl<T> Deref for Held<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the flag is set for as long as `self` lives, and the claim outlives it.
        unsafe { &*self.value }
    }
}

impl<T> DerefMut for Held<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and `&mut self` makes this the only reference.
        unsafe { &mut *self.value }
    }
}

impl<T> Drop for Held<'_, T> {
    fn drop(&mut self) {
        // Release pairs with the Acquire in `try_take`.
        self.taken.store(false, Release);
    }
}
