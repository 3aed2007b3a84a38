use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicBool, guarded};

/// Lets the producer of a ring wake its consumer once for each sleep, and not for each value.
///
/// The consumer calls [`arm`](Self::arm), looks at the ring, and sleeps if it is empty. The producer pushes, calls
/// [`fire`](Self::fire), and wakes the consumer if that says so. Both swap the same flag, so one of them comes second:
/// either the consumer sees the value, or the producer sees the flag.
pub struct WakeFlag(AtomicBool);

impl WakeFlag {
    pub fn new(armed: bool) -> Self {
        Self(AtomicBool::new(armed))
    }

    /// Asks to be woken for whatever is pushed from now on.
    pub fn arm(&self) {
        // Pairs with `fire-release`. Without it the look at the ring could miss a value whose `fire` came first.
        self.0.swap(true, guarded("arm-acquire", Acquire));
    }

    /// Withdraws the request, for a consumer that is awake and will `arm` before it sleeps again.
    pub fn disarm(&self) {
        // Relaxed: it publishes nothing. A swap, since a store would cut `fire-release` off from the next `arm`.
        self.0.swap(false, Relaxed);
    }

    /// Returns whether the consumer must be woken.
    #[must_use]
    pub fn fire(&self) -> bool {
        // Pairs with `arm-acquire`.
        self.0.swap(false, guarded("fire-release", Release))
    }
}
