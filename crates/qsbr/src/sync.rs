//! Swaps in loom's primitives under `--cfg loom`.
//!
//! Each ordering that soundness depends on has a name. In a loom build, `LOOM_WEAKEN=<name>` weakens that one, and
//! `tests/weakenings.txt` lists the model that must then fail. In other builds the names compile to nothing.

use std::sync::atomic::Ordering;

#[cfg(loom)]
pub(crate) use loom::sync::{Mutex, MutexGuard, atomic};
#[cfg(not(loom))]
pub(crate) use std::sync::{Mutex, MutexGuard, atomic};

#[cfg(loom)]
pub(crate) fn weakened(name: &str) -> bool {
    static NAME: std::sync::OnceLock<Option<String>> = std::sync::OnceLock::new();
    NAME.get_or_init(|| std::env::var("LOOM_WEAKEN").ok()).as_deref() == Some(name)
}

#[cfg(not(loom))]
#[inline(always)]
pub(crate) fn weakened(_name: &str) -> bool {
    false
}

/// `ordering`, or `Relaxed` when weakened.
#[inline(always)]
pub(crate) fn guarded(name: &str, ordering: Ordering) -> Ordering {
    if weakened(name) { Ordering::Relaxed } else { ordering }
}

/// A sequentially consistent fence, or only an acquire-release one when weakened.
#[inline(always)]
pub(crate) fn full_fence(name: &str) {
    atomic::fence(if weakened(name) { Ordering::AcqRel } else { Ordering::SeqCst });
}

/// Returns once `done` does: spins, then yields, then sleeps for up to a millisecond at a time. It polls because a
/// reader that had to wake a writer could not report with one load and one store.
pub(crate) fn poll_until(mut done: impl FnMut() -> bool) {
    let mut round = 0u32;
    while !done() {
        pause(round);
        round = round.saturating_add(1);
    }
}

#[cfg(not(loom))]
fn pause(round: u32) {
    match round {
        0..8 => (0..1 << round).for_each(|_| std::hint::spin_loop()),
        8..16 => std::thread::yield_now(),
        _ => std::thread::sleep(std::time::Duration::from_micros(16 << (round - 16).min(6))),
    }
}

#[cfg(loom)]
fn pause(_round: u32) {
    loom::thread::yield_now();
}
