//! Decides when polling for a reply is worth a core.

use std::time::{Duration, Instant};

/// A wait of this many budgets might have been one budget, had neither side been asleep.
const PROMISING: u32 = 6;
/// Polls that may fail in a row before the next ones are skipped. The other side needs a few to start polling too.
const TRIES: u32 = 4;
const MAX_SKIPPED: u32 = 256;
/// A poll that ends this late has given its core to somebody who kept it.
const OVERRUN: Duration = Duration::from_millis(1);
const MAX_PAUSE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Spin {
    /// When the caller began to wait, if it is waiting.
    since: Option<Instant>,
    last_wait: Option<Duration>,
    failures: u32,
    skip: u32,
    /// Rises with each overrun and falls with each poll that has none.
    crowding: u32,
    paused_until: Option<Instant>,
}

impl Spin {
    /// The caller begins to wait. Returns whether it should poll for `budget`.
    pub fn begin(&mut self, now: Instant, budget: Duration) -> bool {
        // It has polled in vain for this very wait.
        if self.since.is_some() {
            return false;
        }
        self.since = Some(now);
        if self.skip > 0 {
            self.skip -= 1;
            return false;
        }
        self.last_wait.is_some_and(|wait| wait <= budget * PROMISING) && self.paused_until.is_none_or(|end| now >= end)
    }

    /// A poll that began at `start` has ended.
    pub fn polled(&mut self, start: Instant, now: Instant, found: bool) {
        let spent = now - start;
        if spent < OVERRUN {
            self.crowding = self.crowding.saturating_sub(1);
        } else {
            self.crowding = (self.crowding + 32).min(1024);
            if self.crowding > 80 {
                self.paused_until = Some(now + (spent * self.crowding / 4).min(MAX_PAUSE));
            }
        }
        self.failures = if found { 0 } else { self.failures.saturating_add(1) };
        if !found && self.failures.is_multiple_of(TRIES) {
            self.skip = (1 << (self.failures / TRIES).min(MAX_SKIPPED.ilog2())).min(MAX_SKIPPED);
        }
    }

    /// Something has arrived, by whatever way.
    pub fn arrived(&mut self, now: impl FnOnce() -> Instant) {
        if let Some(since) = self.since.take() {
            self.last_wait = Some(now() - since);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: Duration = Duration::from_micros(100);

    /// The share of 10 000 waits that poll, when replies take `delay` and a poll lasts at least `least`.
    fn polled_share(delay: Duration, least: Duration) -> f64 {
        let (mut spin, mut now, mut polls) = (Spin::default(), Instant::now(), 0);
        for _ in 0..10_000 {
            let start = now;
            if spin.begin(start, BUDGET) {
                polls += 1;
                now += delay.min(BUDGET).max(least);
                spin.polled(start, now, delay <= BUDGET);
            }
            now = now.max(start + delay);
            spin.arrived(|| now);
        }
        f64::from(polls) / 10_000.0
    }

    #[test]
    fn it_polls_for_quick_replies() {
        assert!(polled_share(Duration::from_micros(20), Duration::ZERO) > 0.99);
    }

    #[test]
    fn it_never_polls_for_slow_replies() {
        assert_eq!(polled_share(Duration::from_millis(5), Duration::ZERO), 0.0);
    }

    #[test]
    fn it_rarely_polls_for_replies_just_out_of_reach() {
        assert!(polled_share(Duration::from_micros(300), Duration::ZERO) < 0.03);
    }

    #[test]
    fn it_rarely_polls_on_a_crowded_core() {
        assert!(polled_share(Duration::from_micros(20), Duration::from_millis(3)) < 0.01);
    }
}
