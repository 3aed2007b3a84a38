//! The primitives that the rings are made of: the standard library's, or loom's under `--cfg loom`.

use std::mem::MaybeUninit;
pub(crate) use std::sync::atomic::Ordering;

#[cfg(loom)]
pub(crate) use loom::{
    cell::UnsafeCell,
    hint::spin_loop,
    sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, fence},
    sync::{Arc, Condvar, Mutex},
    thread::yield_now,
};
#[cfg(not(loom))]
pub(crate) use std::{
    cell::UnsafeCell,
    hint::spin_loop,
    sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, fence},
    sync::{Arc, Condvar, Mutex},
    thread::yield_now,
};

/// Names an ordering that a loom model guards. Under loom, `LOOM_WEAKEN=<name>` makes it `Relaxed`.
#[inline(always)]
pub(crate) fn guarded(name: &str, ordering: Ordering) -> Ordering {
    if cfg!(loom) && std::env::var("LOOM_WEAKEN").is_ok_and(|weakened| weakened == name) {
        Ordering::Relaxed
    } else {
        ordering
    }
}

/// A sequentially consistent fence that a loom model guards. Weakened, it is no fence at all.
#[inline(always)]
pub(crate) fn guarded_fence(name: &str) {
    if guarded(name, Ordering::SeqCst) == Ordering::SeqCst {
        fence(Ordering::SeqCst);
    }
}

/// Room for one value. The ring knows whether it is filled, and which thread may touch it.
pub(crate) struct Slot<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> Slot<T> {
    pub(crate) fn vacant() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    #[inline(always)]
    fn access<R>(&self, action: impl FnOnce(*mut T) -> R) -> R {
        #[cfg(loom)]
        return self.0.with_mut(|value| action(value.cast()));
        #[cfg(not(loom))]
        action(self.0.get().cast())
    }

    /// # Safety
    /// The slot is vacant, and no other thread touches it during the call.
    #[inline(always)]
    pub(crate) unsafe fn fill(&self, value: T) {
        // SAFETY: the caller has the slot to itself.
        self.access(|place| unsafe { place.write(value) });
    }

    /// # Safety
    /// The slot is filled, and no other thread touches it during the call. It is vacant afterwards.
    #[inline(always)]
    pub(crate) unsafe fn take(&self) -> T {
        // SAFETY: the caller has the slot to itself, and knows that it holds a value.
        self.access(|place| unsafe { place.read() })
    }
}
