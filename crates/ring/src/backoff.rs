use crate::sync::{spin_loop, yield_now};

// Under loom a pause is a switch of threads, and more of them would only multiply the states to explore.
const SPIN_ROUNDS: u32 = if cfg!(loom) { 0 } else { 7 };
const YIELD_ROUNDS: u32 = if cfg!(loom) { 0 } else { 4 };

/// Pauses between the attempts of one wait, for longer each time.
#[derive(Debug, Default)]
pub struct Backoff {
    round: u32,
}

impl Backoff {
    /// Starts at the shortest pause.
    #[inline]
    pub const fn new() -> Self {
        Self { round: 0 }
    }

    /// Pauses while another thread has to act: spins 1, 2, 4 ... 64 times, and from then on yields the processor.
    #[inline]
    pub fn snooze(&mut self) {
        if (0..SPIN_ROUNDS).contains(&self.round) {
            self.spin();
        } else {
            yield_now();
            self.round = self.round.saturating_add(1);
        }
    }

    /// Pauses after a lost race. The winner has made progress, so this never yields.
    #[inline]
    pub fn spin(&mut self) {
        let spinning = (0..SPIN_ROUNDS).contains(&self.round);
        for _ in 0..1u32 << if spinning { self.round } else { SPIN_ROUNDS.saturating_sub(1) } {
            spin_loop();
        }
        self.round += u32::from(spinning);
    }

    /// Whether the wait has gone on for so long that the thread had better sleep.
    #[inline]
    pub fn should_park(&self) -> bool {
        !(0..SPIN_ROUNDS + YIELD_ROUNDS).contains(&self.round)
    }
}
