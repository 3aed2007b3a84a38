//! Receive blocks. Reusing one saves its page faults, which cost as much as the receive itself.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};

use net_queue_frame::BLOCK_THRESHOLD;
use net_queue_ring::mpmc::Ring;

use crate::memory::Memory;
use crate::pages;

/// The most memory kept for reuse.
const POOL_BYTES: usize = 128 << 20;
/// Sizes to each doubling, so that a block fits many lengths and wastes at most an eighth.
const STEPS: usize = 8;
const CLASSES: usize = (POOL_BYTES / BLOCK_THRESHOLD).ilog2() as usize * STEPS + 1;
/// Below this there is one size to each doubling. Batches vary in length, and each size in use fills up by itself.
const COARSE_BYTES: usize = 256 << 10;
const CLASS_BLOCKS: usize = 1024;
const WARM_BYTES: usize = 1 << 20;

/// The free blocks of one size. A ring hands out its oldest, so a short one in front keeps a steady stream to the few
/// blocks that are still in the processor's cache.
struct Class {
    warm: Ring<Memory>,
    cold: Ring<Memory>,
}

/// Free blocks by size. Any thread takes and returns them.
///
/// The rings order the blocks' contents. The two atomics here only steer, so they are Relaxed and pair with nothing.
pub struct Pool {
    /// Boxed, so that little is left of a dropped pool while a lease still points at it.
    classes: Box<[OnceLock<Class>]>,
    bytes: AtomicUsize,
    used: AtomicBool,
}

impl Pool {
    pub fn new() -> Arc<Self> {
        let classes = (0..CLASSES).map(|_| OnceLock::new()).collect();
        Arc::new(Self { classes, bytes: 0.into(), used: false.into() })
    }

    /// Memory for `size` bytes, at least [`BLOCK_THRESHOLD`]. It may hold an earlier message.
    pub fn take(self: &Arc<Self>, size: usize) -> Option<Filling> {
        let step = (1 << size.ilog2()) / if size < COARSE_BYTES { 1 } else { STEPS };
        let capacity = size.checked_next_multiple_of(step)?;
        self.used.store(true, Relaxed);
        let used = self.class(capacity).and_then(|class| self.pop(class));
        let committed = if used.is_some() { capacity } else { 0 };
        let memory = used.or_else(|| Memory::new(capacity))?;
        Some(Filling {
            block: Block(Arc::new(Lease { memory: Some(memory), pool: Arc::downgrade(self) })),
            size,
            committed,
        })
    }

    /// Frees every block if none has been asked for since the last call.
    pub fn trim(&self) {
        if !self.used.swap(false, Relaxed) {
            self.evict(0, None);
        }
    }

    fn give(&self, memory: Memory) {
        let capacity = memory.capacity();
        let Some(class) = self.class(capacity) else { return };
        // The size in use now is worth more than those that filled the pool.
        self.evict(POOL_BYTES - capacity, Some(class));
        self.bytes.fetch_add(capacity, Relaxed);
        if class.warm.push(memory).or_else(|memory| class.cold.push(memory)).is_err() {
            self.bytes.fetch_sub(capacity, Relaxed);
        }
    }

    /// Frees blocks until `keep` bytes are left, those of `last` only when there are no others.
    fn evict(&self, keep: usize, last: Option<&Class>) {
        let others = self.classes.iter().rev().filter_map(OnceLock::get);
        let mut classes = others.filter(|class| last.is_none_or(|last| !std::ptr::eq(*class, last))).chain(last);
        while self.bytes.load(Relaxed) > keep {
            let Some(class) = classes.next() else { return };
            while self.bytes.load(Relaxed) > keep && self.pop(class).is_some() {}
        }
    }

    fn pop(&self, class: &Class) -> Option<Memory> {
        class
            .warm
            .pop()
            .or_else(|| class.cold.pop())
            .inspect(|memory| _ = self.bytes.fetch_sub(memory.capacity(), Relaxed))
    }

    fn class(&self, capacity: usize) -> Option<&Class> {
        let doublings = (capacity / BLOCK_THRESHOLD).ilog2() as usize;
        let step = (BLOCK_THRESHOLD << doublings) / STEPS;
        let class = self.classes.get(doublings * STEPS + capacity / step - STEPS)?;
        let ring = |bytes: usize| Ring::new((bytes / capacity).clamp(2, CLASS_BLOCKS));
        Some(class.get_or_init(|| Class { warm: ring(WARM_BYTES), cold: ring(POOL_BYTES) }))
    }
}

struct Lease {
    /// `None` only while it is dropped.
    memory: Option<Memory>,
    /// Weak: a message that outlives its engine keeps its own block, and not the free ones.
    pool: Weak<Pool>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let (Some(memory), Some(pool)) = (self.memory.take(), self.pool.upgrade()) {
            pool.give(memory);
        }
    }
}

/// A share of a receive block, which returns to the pool with the last one.
///
/// A range that an event has reported is the caller's from then on: the engine never touches it again.
#[derive(Clone)]
pub struct Block(Arc<Lease>);

impl Block {
    pub fn start(&self) -> *mut u8 {
        self.memory().start()
    }

    /// Has every `step`th of the first `length` bytes brought into this core's cache; on x86-64, where it was measured.
    pub fn prefetch(&self, _length: usize, _step: usize) {
        #[cfg(target_arch = "x86_64")]
        for at in (0.._length).step_by(_step) {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            // SAFETY: a prefetch never faults, and changes nothing that a program can see.
            unsafe { _mm_prefetch::<_MM_HINT_T1>(self.start().wrapping_add(at).cast()) };
        }
    }

    fn memory(&self) -> &Memory {
        self.0.memory.as_ref().expect("a block has its memory until it is dropped")
    }
}

/// The one share of a block through which it is written.
pub struct Filling {
    block: Block,
    /// What was asked for. The rest of the block is never written, and so takes no memory.
    size: usize,
    /// Pages before this are taken to be committed.
    committed: usize,
}

impl Filling {
    pub fn share(&self) -> Block {
        self.block.clone()
    }

    /// The first `length` bytes.
    ///
    /// # Safety
    /// None of them has been reported to the caller, who may write to what is its own.
    pub unsafe fn front(&self, length: usize) -> &[u8] {
        assert!(length <= self.size, "a range outside its block");
        // SAFETY: it is initialized memory that `self` keeps alive, and that only `window` could write to meanwhile.
        unsafe { std::slice::from_raw_parts(self.block.start(), length) }
    }
}

impl net_queue_frame::Block for Filling {
    fn window(&mut self, range: Range<usize>) -> &mut [u8] {
        assert!(range.start <= range.end && range.end <= self.size, "a window outside its block");
        // SAFETY: the range is inside initialized memory that `self` keeps alive. A `Filling` is unique, other shares
        // give out only a raw pointer, and the decoder never asks again for a range that it has reported, or one before it.
        let rest =
            unsafe { std::slice::from_raw_parts_mut(self.block.start().add(range.start), self.size - range.start) };
        // Only as far as the next read can go, so that a declared length alone takes little memory.
        let (ready, wanted) = (self.committed.saturating_sub(range.start), range.len().min(pages::STEP));
        if wanted > ready {
            self.committed = range.start + ready + pages::commit(&mut rest[ready..], wanted - ready);
        }
        &mut rest[..range.len()]
    }
}

#[cfg(test)]
mod tests {
    use net_queue_frame::Block as _;

    use super::*;

    #[test]
    fn a_block_is_reused_only_after_its_last_share() {
        let pool = Pool::new();
        let first = pool.take(100_000).unwrap();
        let share = first.share();
        drop(first);
        let second = pool.take(100_000).unwrap();
        assert_ne!(second.share().start(), share.start());
        let start = share.start();
        drop(share);
        assert_eq!(pool.take(99_000).unwrap().share().start(), start);
    }

    #[test]
    fn a_block_outlives_its_pool_and_does_not_keep_it() {
        let pool = Pool::new();
        let mut block = pool.take(100_000).unwrap();
        assert!(Arc::into_inner(pool).is_some());
        block.window(0..100_000).fill(7);
    }

    #[test]
    fn every_size_is_writable_to_its_end() {
        let pool = Pool::new();
        for size in (15..29).flat_map(|bits| [1 << bits, (1 << bits) + 1, (2 << bits) - 1]) {
            let mut block = pool.take(size).unwrap();
            block.window(size - 1..size)[0] = 7;
            assert!(
                block.block.memory().capacity() <= if size < COARSE_BYTES { 2 * size } else { size + size / STEPS }
            );
        }
    }

    #[test]
    fn it_keeps_no_more_than_its_cap_and_nothing_when_idle() {
        let pool = Pool::new();
        drop((0..100).map(|index| pool.take((3 << 20) + index * 50_000)).collect::<Vec<_>>());
        assert!((POOL_BYTES / 2..=POOL_BYTES).contains(&pool.bytes.load(Relaxed)));
        pool.trim();
        assert_ne!(pool.bytes.load(Relaxed), 0);
        pool.trim();
        assert_eq!(pool.bytes.load(Relaxed), 0);
    }

    #[test]
    fn a_full_pool_gives_up_other_sizes_for_the_one_in_use() {
        let pool = Pool::new();
        let cycle = |size: usize, count: usize| drop((0..count).map(|_| pool.take(size)).collect::<Vec<_>>());
        cycle(1 << 20, 128);
        cycle(2 << 20, 10);
        let class = pool.class(2 << 20).unwrap();
        assert_eq!(std::iter::from_fn(|| pool.pop(class)).count(), 10);
    }

    #[cfg(all(target_os = "linux", not(feature = "portable")))]
    #[test]
    fn pages_are_committed_neither_past_the_size_nor_far_past_the_reads() {
        // SAFETY: it only stops the kernel from choosing huge pages by itself, for this test program.
        unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize) };
        let pool = Pool::new();
        for size in [66_000, 132_000, 100 << 20] {
            let mut block = pool.take(size).unwrap();
            block.window(0..size);
            // SAFETY: asking for the page size has no precondition.
            let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
            let capacity = block.block.memory().capacity();
            let mut resident = vec![0_u8; capacity.div_ceil(page)];
            // SAFETY: the range is the block's own mapping, and `resident` has a byte for each of its pages.
            assert_eq!(unsafe { libc::mincore(block.block.start().cast(), capacity, resident.as_mut_ptr()) }, 0);
            let bytes = resident.iter().filter(|&&flags| flags & 1 == 1).count() * page;
            assert!(bytes <= size.next_multiple_of(page).min(pages::HUGE_PAGE), "{bytes} of {size}");
        }
    }

    #[test]
    fn an_impossible_size_is_refused() {
        assert!(Pool::new().take(1 << 55).is_none());
    }
}
