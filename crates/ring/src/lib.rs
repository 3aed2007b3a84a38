//! Bounded rings that pass values between threads.
//!
//! | Ring | Threads | Progress |
//! |---|---|---|
//! | [`spsc`] | one producer, one consumer | Wait-free. |
//! | [`mpmc`] | any number of each | Takes no lock, but a call can wait for a peer that stalled inside its own call. |
//! | [`bytes`] | one writer, one reader, in two processes | Wait-free. |
//!
//! No ring waits for room or for a value: a failed push returns the value, and a failed pop returns `None`.
//! A thread that wants to wait uses a [`Doorbell`], which spins, then yields, then parks.

mod backoff;
pub mod bytes;
mod cache_padded;
mod doorbell;
pub mod mpmc;
mod prefetch;
mod scatter;
pub mod shared;
pub mod spsc;
mod sync;

pub use backoff::Backoff;
pub use cache_padded::CachePadded;
pub use doorbell::Doorbell;

/// The most values that a ring can be made to hold.
pub const MAX_CAPACITY: usize = 1 << 30;

#[track_caller]
fn check_capacity(capacity: usize) {
    assert!((1..=MAX_CAPACITY).contains(&capacity), "ring capacity must be from 1 to {MAX_CAPACITY}, got {capacity}");
}
