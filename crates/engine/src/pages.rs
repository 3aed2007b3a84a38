//! Commits fresh pages just before they are filled. One call for many costs half as much as a fault for each.

/// Pages are committed this much at a time, so that they are still in the processor's cache when they are filled.
pub const STEP: usize = 512 << 10;

/// Commits at least the first `wanted` bytes of `memory`, and returns how many. No byte changes. It is only advice.
pub fn commit(memory: &mut [u8], wanted: usize) -> usize {
    let mut done = 0;
    while done < wanted.min(memory.len()) {
        done += system::commit_step(&mut memory[done..]);
    }
    done
}

#[cfg(all(target_os = "linux", not(feature = "portable")))]
pub use system::{HUGE_PAGE, PAGE};

#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod system {
    use std::cell::Cell;
    use std::time::{Duration, Instant};

    use super::STEP;

    pub const HUGE_PAGE: usize = 2 << 20;
    /// A multiple of every page size that Linux has.
    pub const PAGE: usize = 64 << 10;
    const MOST_SKIPPED: u32 = 64;

    /// Chooses between a huge page and small ones. The huge one is usually three times as quick. It is slower when the
    /// kernel must compact memory for it, or when a hypervisor has taken the free ones back and not yet the small ones.
    #[derive(Clone, Copy, Default)]
    pub struct Caution {
        /// What small pages have lately taken, for as many bytes as a huge one has.
        small: Duration,
        /// After a huge page that was slower, ever more chances of one are passed up.
        skip: u32,
        last_skip: u32,
    }

    impl Caution {
        pub fn dares(&mut self) -> bool {
            let waiting = self.skip > 0;
            self.skip -= u32::from(waiting);
            !waiting
        }

        pub fn learn_huge(&mut self, took: Duration) {
            // It is quicker to use and to free as well, so it may take somewhat longer to make.
            let slow = took > self.small * 2;
            self.last_skip = if slow { (2 * self.last_skip).clamp(1, MOST_SKIPPED) } else { self.last_skip / 4 };
            self.skip = if slow { self.last_skip } else { 0 };
        }

        /// `took` is the time of one `STEP`.
        pub fn learn_small(&mut self, took: Duration) {
            self.small = (self.small * 7 + took * (HUGE_PAGE / STEP) as u32) / 8;
        }
    }

    thread_local! {
        static CAUTION: Cell<Caution> = Cell::default();
    }

    /// Commits a huge page, or up to the next multiple of `STEP`. Returns the bytes covered.
    pub fn commit_step(memory: &mut [u8]) -> usize {
        let address = memory.as_ptr().addr();
        let mut caution = CAUTION.get();
        let huge = address.is_multiple_of(HUGE_PAGE) && memory.len() >= HUGE_PAGE && caution.dares();
        let length = if huge { HUGE_PAGE } else { memory.len().min(STEP - address % STEP) };
        let pages = &mut memory[(address.next_multiple_of(PAGE) - address).min(length)..length];
        let start = Instant::now();
        if huge {
            advise(pages, libc::MADV_HUGEPAGE);
        }
        advise(pages, libc::MADV_POPULATE_WRITE);
        match length {
            HUGE_PAGE => caution.learn_huge(start.elapsed()),
            STEP => caution.learn_small(start.elapsed()),
            _ => {}
        }
        CAUTION.set(caution);
        length
    }

    fn advise(pages: &mut [u8], advice: libc::c_int) {
        // SAFETY: the range is writable memory that the caller holds, and neither advice changes a byte of any page that
        // it touches. A refusal, as from Linux before 5.14, leaves the pages to be faulted in.
        unsafe { libc::madvise(pages.as_mut_ptr().cast(), pages.len(), advice) };
    }
}

#[cfg(any(not(target_os = "linux"), feature = "portable"))]
mod system {
    pub fn commit_step(memory: &mut [u8]) -> usize {
        memory.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_covers_what_is_wanted_and_changes_no_byte() {
        let original: Vec<u8> = (0..7 << 20).map(|index: u32| (index % 251) as u8).collect();
        let mut memory = original.clone();
        for (start, wanted) in [(0, 0), (1, 1), (4095, 3 << 20), (5 << 20, 9 << 20)] {
            let room = memory.len() - start;
            assert!((wanted.min(room)..=room).contains(&commit(&mut memory[start..], wanted)));
        }
        assert!(memory == original);
    }

    #[cfg(all(target_os = "linux", not(feature = "portable")))]
    #[test]
    fn huge_pages_are_rarely_tried_while_they_are_slower_than_small_ones() {
        use std::time::Duration;
        let mut caution = system::Caution::default();
        let mut tries = |huge: u64, small: u64| {
            let mut attempt = || {
                let dares = caution.dares();
                match dares {
                    true => caution.learn_huge(Duration::from_micros(huge)),
                    false => (0..4).for_each(|_| caution.learn_small(Duration::from_micros(small / 4))),
                }
                dares
            };
            (0..10_000).filter(|_| attempt()).count()
        };
        assert!(tries(130, 800) > 9990);
        assert!(tries(4000, 800) < 200);
        assert!(tries(4000, 5000) > 9900);
        assert!(tries(130, 800) > 9990);
    }
}
