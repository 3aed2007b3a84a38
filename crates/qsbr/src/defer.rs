//! Holds unlinked entries until their grace periods end.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Deref;
use std::sync::PoisonError;

use crate::sync::{Mutex, MutexGuard, weakened};
use crate::{Error, Qsbr, Token, Variable};

/// The limits of a [`DeferQueue`].
#[derive(Clone, Copy, Debug)]
pub struct DeferOptions {
    /// How many entries can wait. At least 1.
    pub size: usize,
    /// An enqueue that finds more entries than this waiting, or the queue full, reclaims a batch first.
    pub trigger: usize,
    /// The most entries that such a batch frees. At least 1.
    pub batch: usize,
}

/// What a reclaim did and left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reclaimed {
    /// Entries handed to the free callback.
    pub freed: usize,
    /// Entries still waiting.
    pub pending: usize,
    /// Room for further entries.
    pub available: usize,
}

/// A bounded queue that hands each entry to a callback once no reader can see it, oldest first.
///
/// This is the single-thread form, which `&mut self` enforces; [`into_shared`](Self::into_shared) gives the other.
/// `V` is a [`Qsbr`] or a `&Variable`. Dropping the queue frees what it can and leaks the rest, since readers may
/// still use it; [`delete`](Self::delete) refuses instead.
pub struct DeferQueue<T, F: FnMut(T) = fn(T), V: Deref<Target = Variable> = Qsbr> {
    variable: V,
    options: DeferOptions,
    free: F,
    entries: VecDeque<(Token, T)>,
}

impl<T, F: FnMut(T), V: Deref<Target = Variable>> DeferQueue<T, F, V> {
    /// Makes an empty queue whose entries wait for the readers of `variable`.
    pub fn new(variable: V, options: DeferOptions, free: F) -> Result<Self, Error> {
        match options {
            DeferOptions { size: 0, .. } => Err(Error::ZeroOption("size")),
            DeferOptions { batch: 0, .. } => Err(Error::ZeroOption("batch")),
            _ => Ok(Self { variable, options, free, entries: VecDeque::new() }),
        }
    }

    /// Starts a grace period for an entry that the caller has unlinked, and reclaims a batch when above the trigger.
    /// Gives the entry back if the queue is still full.
    pub fn enqueue(&mut self, entry: T) -> Result<(), T> {
        let token = self.variable.start();
        // The entry must not be dropped by a callback's panic: readers may still use it.
        let entry = std::mem::ManuallyDrop::new(entry);
        if self.pending() > self.options.trigger || self.is_full() {
            self.reclaim(self.options.batch);
        }
        let entry = std::mem::ManuallyDrop::into_inner(entry);
        if self.is_full() {
            return Err(entry);
        }
        self.entries.push_back((token, entry));
        Ok(())
    }

    /// Like [`enqueue`](Self::enqueue), but a full queue waits for its oldest entry's grace period. The calling
    /// thread's own reader must be offline.
    pub fn enqueue_waiting(&mut self, mut entry: T) {
        while let Err(refused) = self.enqueue(entry) {
            entry = refused;
            self.variable.check(self.entries[0].0, true);
        }
    }

    /// Frees up to `max` entries in order, and stops at the first whose grace period is still open. Never waits.
    pub fn reclaim(&mut self, max: usize) -> Reclaimed {
        let mut freed = 0;
        while freed < max
            && self
                .entries
                .front()
                .is_some_and(|(token, _)| weakened("defer-grace-period") || self.variable.check(*token, false))
            && let Some((_, entry)) = self.entries.pop_front()
        {
            (self.free)(entry);
            freed += 1;
        }
        Reclaimed { freed, pending: self.pending(), available: self.options.size - self.pending() }
    }

    /// How many entries wait.
    pub fn pending(&self) -> usize {
        self.entries.len()
    }

    /// Reclaims all it can, and gives the queue back if entries still wait.
    pub fn delete(mut self) -> Result<(), Self> {
        if self.reclaim(usize::MAX).pending == 0 { Ok(()) } else { Err(self) }
    }

    /// Turns it into a queue that several threads can use at once.
    pub fn into_shared(self) -> SharedDeferQueue<T, F, V> {
        SharedDeferQueue(Mutex::new(self))
    }

    /// Takes out the waiting entries, for a caller that knows by other means when the readers are gone.
    pub(crate) fn take_pending(&mut self) -> Vec<T> {
        self.entries.drain(..).map(|(_, entry)| entry).collect()
    }

    fn is_full(&self) -> bool {
        self.pending() == self.options.size
    }
}

impl<T, F: FnMut(T), V: Deref<Target = Variable>> Drop for DeferQueue<T, F, V> {
    fn drop(&mut self) {
        /// Leaks the entries that are left, even if the callback panics.
        struct Leak<'q, T, F: FnMut(T), V: Deref<Target = Variable>>(&'q mut DeferQueue<T, F, V>);
        impl<T, F: FnMut(T), V: Deref<Target = Variable>> Drop for Leak<'_, T, F, V> {
            fn drop(&mut self) {
                self.0.entries.drain(..).for_each(std::mem::forget);
            }
        }
        let queue = Leak(self);
        // The callback may be the cause of a panic under way, and a second one would abort.
        if !std::thread::panicking() {
            queue.0.reclaim(usize::MAX);
        }
    }
}

impl<T, F: FnMut(T), V: Deref<Target = Variable>> fmt::Debug for DeferQueue<T, F, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeferQueue").field("options", &self.options).field("pending", &self.pending()).finish()
    }
}

/// A [`DeferQueue`] for several writers. They take turns under a lock, which readers never touch. The free callback
/// runs under it, so it must not use the queue.
pub struct SharedDeferQueue<T, F: FnMut(T) = fn(T), V: Deref<Target = Variable> = Qsbr>(Mutex<DeferQueue<T, F, V>>);

impl<T, F: FnMut(T), V: Deref<Target = Variable>> SharedDeferQueue<T, F, V> {
    /// See [`DeferQueue::enqueue`].
    pub fn enqueue(&self, entry: T) -> Result<(), T> {
        self.lock().enqueue(entry)
    }

    /// See [`DeferQueue::reclaim`].
    pub fn reclaim(&self, max: usize) -> Reclaimed {
        self.lock().reclaim(max)
    }

    /// See [`DeferQueue::delete`]. A queue that is given back is in its single-thread form.
    pub fn delete(self) -> Result<(), DeferQueue<T, F, V>> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).delete()
    }

    fn lock(&self) -> MutexGuard<'_, DeferQueue<T, F, V>> {
        // An entry leaves the queue before the callback sees it, so a panic there leaves the queue whole.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
