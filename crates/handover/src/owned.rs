use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicUsize, guarded};

/// A [`Guard`] exists.
const IN_USE: usize = 1;
/// The I/O thread owns the value, or has asked for it.
const RESERVED: usize = 2;
/// The bits from here up count the commands that are on their way to the I/O thread.
const COMMAND: usize = 4;

/// A value that belongs to the caller, except while the I/O thread has reserved it or has commands for it.
///
/// Neither side waits for the other. A caller that cannot [`enter`](Self::enter) sends a command instead. An I/O thread
/// that cannot [`take`](Self::take) leaves its reservation, which the caller answers with a command when it
/// [leaves](Guard::leave).
pub struct Owned<T> {
    word: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: `IN_USE` lets one thread at a time reach the value, so sharing this only ever sends the value.
unsafe impl<T: Send> Sync for Owned<T> {}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { word: AtomicUsize::new(0), value: UnsafeCell::new(value) }
    }

    /// For the caller: the value, unless the I/O thread owns it. End the use with [`Guard::leave`].
    pub fn enter(&self) -> Option<Guard<'_, T>> {
        // Pairs with `guard-release`: the I/O thread's writes, and the events that it pushed, are visible.
        self.word.compare_exchange(0, IN_USE, guarded("enter-acquire", Acquire), Relaxed).ok()?;
        Some(Guard { owned: self, borrows: PhantomData })
    }

    /// Reserves the value, and returns it unless it is in use. The reservation lasts until [`Guard::give_back`].
    pub fn take(&self) -> Option<Guard<'_, T>> {
        // Pairs with `guard-release`: the last user's writes are visible. On failure, `IN_USE` is still that user's.
        let before = self.word.fetch_or(IN_USE | RESERVED, guarded("take-acquire", Acquire));
        (before & IN_USE == 0).then(|| Guard { owned: self, borrows: PhantomData })
    }

    /// For the caller, before it pushes a command. It cannot enter again until that has been carried out, so what it
    /// writes itself never overtakes what it has sent.
    pub fn announce_command(&self) {
        // Relaxed: the ring orders this before the I/O thread's `command_done`.
        self.word.fetch_add(COMMAND, Relaxed);
    }
}

/// The use of an [`Owned`] value. Dropping it keeps any reservation.
pub struct Guard<'a, T> {
    owned: &'a Owned<T>,
    /// Makes it `Send` and `Sync` only as far as `&mut T` is.
    borrows: PhantomData<&'a mut T>,
}

impl<T> Guard<'_, T> {
    /// For the caller. Returns whether the I/O thread has asked for the value meanwhile, and so needs a command.
    #[must_use]
    pub fn leave(self) -> bool {
        ManuallyDrop::new(self).clear(IN_USE) & RESERVED != 0
    }

    /// For the I/O thread: ends its reservation too.
    pub fn give_back(self) {
        ManuallyDrop::new(self).clear(IN_USE | RESERVED);
    }

    /// For the I/O thread, once for each command that was announced.
    pub fn command_done(&self) {
        // Relaxed: this guard still keeps the caller out, and its end publishes the command's effects.
        let before = self.owned.word.fetch_sub(COMMAND, Relaxed);
        debug_assert!(before >= COMMAND, "a command was not announced");
    }

    fn clear(&self, bits: usize) -> usize {
        // Pairs with `enter-acquire` and `take-acquire`.
        self.owned.word.fetch_and(!bits, guarded("guard-release", Release))
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this guard set `IN_USE`, which was clear, and only its end clears it.
        unsafe { &*self.owned.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and `&mut self` makes this the only reference.
        unsafe { &mut *self.owned.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        self.clear(IN_USE);
    }
}
