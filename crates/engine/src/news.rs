//! Decides when an I/O thread's events are worth waking the caller for.

use std::ops::Range;
use std::time::{Duration, Instant};

/// A wake-up, with the acknowledgement that follows it, costs as much as reading half a megabyte. So a long frame that
/// has the next one right behind it waits for company: for the first of these and a second frame, or for the other.
const ENOUGH: Range<usize> = 1 << 20..4 << 20;
const PATIENCE: Duration = Duration::from_millis(1);

/// The events that have been pushed since the caller was last alerted.
#[derive(Default)]
pub struct News {
    urgent: bool,
    long_frames: usize,
    deadline: Option<Instant>,
}

impl News {
    /// Adds something that the caller must hear of at once.
    pub fn add_urgent(&mut self) {
        self.urgent = true;
    }

    pub fn add_long_frame(&mut self) {
        self.long_frames += 1;
    }

    /// When the thread must look again.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether to alert the caller now, for whom `bytes` wait. If so, the news is forgotten.
    pub fn take_due(&mut self, bytes: usize, now: impl FnOnce() -> Instant) -> bool {
        let enough = if self.long_frames > 1 { ENOUGH.start } else { ENOUGH.end };
        let mut late = |now: Instant| now >= *self.deadline.get_or_insert(now + PATIENCE);
        let due = self.urgent || (self.long_frames > 0 && (bytes >= enough || late(now())));
        if due {
            *self = Self::default();
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_frames_wait_for_company_but_not_for_long() {
        let (mut news, start) = (News::default(), Instant::now());
        let mut frame = |bytes: usize, micros: u64| {
            news.add_long_frame();
            news.take_due(bytes, || start + Duration::from_micros(micros))
        };
        assert_eq!([frame(2 << 20, 0), frame(4 << 20, 1), frame(4 << 20, 2)], [false, true, true]);
        assert_eq!([frame(300_000, 0), frame(600_000, 1), frame(1 << 20, 2)], [false, false, true]);
        assert_eq!([frame(40_000, 0), frame(80_000, 999), frame(120_000, 1000)], [false, false, true]);
    }

    #[test]
    fn anything_else_is_due_at_once_and_only_once() {
        let mut news = News::default();
        news.add_long_frame();
        assert!(!news.take_due(1, Instant::now) && news.deadline().is_some());
        news.add_urgent();
        assert!(news.take_due(1, Instant::now) && news.deadline().is_none());
        assert!(!news.take_due(usize::MAX, Instant::now));
    }
}
