//! The standard library's primitives, or loom's under `--cfg loom`.

use std::sync::atomic::Ordering;
#[cfg(not(loom))]
pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};

#[cfg(loom)]
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize};

/// Names an ordering that a loom model guards. Under loom, `LOOM_WEAKEN=<name>` makes it `Relaxed`.
#[inline(always)]
pub(crate) fn guarded(name: &str, ordering: Ordering) -> Ordering {
    if cfg!(loom) && std::env::var("LOOM_WEAKEN").is_ok_and(|weakened| weakened == name) {
        Ordering::Relaxed
    } else {
        ordering
    }
}
