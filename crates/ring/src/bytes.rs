//! A stream of bytes from one writer to one reader, in memory that is shared with a process which cannot be trusted.
//!
//! Both ends are wait-free. Each keeps its own position to itself, reads the other's once for each use and checks it.
//! So whatever the memory holds, the worst outcome is [`Corrupt`] or wrong bytes. Zeroed memory is an empty ring.
//!
//! An end that has nothing to do calls `sleep`, and the other is then told to wake it, by means that are the caller's.

use crate::CachePadded;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, AtomicU64, guarded, guarded_fence};

/// Where a ring lies. No range that is asked for ends past `max_capacity`.
pub trait Memory {
    fn header(&self) -> &Header;
    /// A power of two, at most 2^30.
    fn max_capacity(&self) -> u32;
    fn copy_in(&self, at: usize, bytes: &[u8]);
    fn copy_out(&self, at: usize, target: &mut [u8]);
}

/// The memory holds something that no correct end writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt;

/// The words that the two ends share. Any bits are a valid value.
#[derive(Default)]
#[repr(C)]
pub struct Header {
    /// Bytes ever written, modulo 2^32, and in the high half the capacity under which the unread ones were.
    tail: CachePadded<AtomicU64>,
    /// Bytes ever read, modulo 2^32.
    head: CachePadded<AtomicU32>,
    reader: CachePadded<Sleeper>,
    writer: CachePadded<Sleeper>,
}

/// Zero while an end wants to be woken. Its accesses are Relaxed, and ordered by the two fences: one of them comes
/// second, so either the sleeper sees the new position, or the other end sees the sleeper.
#[derive(Default)]
#[repr(transparent)]
struct Sleeper(AtomicU32);

impl Sleeper {
    /// Before the last look at the other end's position.
    fn announce(&self) {
        self.0.store(0, Relaxed);
        guarded_fence("bytes_sleep_fence");
    }

    /// After a position has moved. True once for each sleep.
    fn needs_waking(&self) -> bool {
        guarded_fence("bytes_wake_fence");
        self.0.load(Relaxed) == 0 && self.0.swap(1, Relaxed) == 0
    }
}

pub struct Writer {
    tail: u32,
    /// The reader's position when it was last looked at.
    head: u32,
    capacity: u32,
}

impl Writer {
    /// `capacity` is a power of two, up to the memory's `max_capacity`.
    pub fn new(capacity: u32) -> Self {
        assert!(capacity.is_power_of_two(), "a capacity of {capacity}");
        Self { tail: 0, head: 0, capacity }
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    /// Changes the capacity if the reader has taken everything, and returns whether it has.
    pub fn resize(&mut self, memory: &impl Memory, capacity: u32) -> Result<bool, Corrupt> {
        assert!(capacity.is_power_of_two() && capacity <= memory.max_capacity(), "a capacity of {capacity}");
        self.refresh(memory)?;
        if self.unread() == 0 {
            self.capacity = capacity;
        }
        Ok(self.unread() == 0)
    }

    /// Copies what fits, and returns its length. The reader sees it after [`publish`](Self::publish).
    pub fn write(&mut self, memory: &impl Memory, bytes: &[u8]) -> Result<usize, Corrupt> {
        if bytes.len() > self.room() {
            self.refresh(memory)?;
        }
        let count = bytes.len().min(self.room());
        let (at, first) = place(self.tail, count, self.capacity);
        memory.copy_in(at, &bytes[..first]);
        memory.copy_in(0, &bytes[first..count]);
        self.tail = self.tail.wrapping_add(count as u32);
        Ok(count)
    }

    /// Returns whether the reader must be woken.
    #[must_use]
    pub fn publish(&self, memory: &impl Memory) -> bool {
        let (header, word) = (memory.header(), u64::from(self.capacity) << 32 | u64::from(self.tail));
        // Pairs with `bytes_tail_load`: the bytes are there before they are read.
        header.tail.store(word, guarded("bytes_tail_store", Release));
        header.reader.needs_waking()
    }

    /// Asks to be woken when the reader next takes something. Returns false if it has since the last look.
    pub fn sleep(&mut self, memory: &impl Memory) -> Result<bool, Corrupt> {
        let before = self.head;
        memory.header().writer.announce();
        self.refresh(memory)?;
        Ok(self.head == before)
    }

    fn unread(&self) -> u32 {
        self.tail.wrapping_sub(self.head)
    }

    fn room(&self) -> usize {
        (self.capacity - self.unread()) as usize
    }

    /// The head may only move forward, so a reader cannot keep a loop round `sleep` going.
    fn refresh(&mut self, memory: &impl Memory) -> Result<(), Corrupt> {
        // Pairs with `bytes_head_store`.
        let head = memory.header().head.load(guarded("bytes_head_load", Acquire));
        if head.wrapping_sub(self.head) > self.unread() {
            return Err(Corrupt);
        }
        self.head = head;
        Ok(())
    }
}

#[derive(Default)]
pub struct Reader {
    head: u32,
    /// The bytes that were unread at the last look at the tail and still are, and their capacity.
    known: u32,
    capacity: u32,
}

impl Reader {
    /// Fills as much of `target` as it can. Returns that length, and whether the writer must be woken.
    pub fn read(&mut self, memory: &impl Memory, target: &mut [u8]) -> Result<(usize, bool), Corrupt> {
        if !self.has_input(memory)? {
            return Ok((0, false));
        }
        let count = target.len().min(self.known as usize);
        let (at, first) = place(self.head, count, self.capacity);
        memory.copy_out(at, &mut target[..first]);
        memory.copy_out(0, &mut target[first..count]);
        self.head = self.head.wrapping_add(count as u32);
        self.known -= count as u32;
        // Pairs with `bytes_head_load`: the bytes have been copied before they are written over.
        memory.header().head.store(self.head, guarded("bytes_head_store", Release));
        Ok((count, memory.header().writer.needs_waking()))
    }

    pub fn has_input(&mut self, memory: &impl Memory) -> Result<bool, Corrupt> {
        if self.known > 0 {
            return Ok(true);
        }
        // Pairs with `bytes_tail_store`.
        let word = memory.header().tail.load(guarded("bytes_tail_load", Acquire));
        let (capacity, unread) = ((word >> 32) as u32, (word as u32).wrapping_sub(self.head));
        if unread > 0 && !(capacity.is_power_of_two() && capacity <= memory.max_capacity() && unread <= capacity) {
            return Err(Corrupt);
        }
        (self.known, self.capacity) = (unread, capacity);
        Ok(unread > 0)
    }

    /// Whether all that was there at the last look has been read.
    pub fn is_drained(&self) -> bool {
        self.known == 0
    }

    /// Asks to be woken by the next bytes. Returns false if some are there already.
    pub fn sleep(&mut self, memory: &impl Memory) -> Result<bool, Corrupt> {
        if self.has_input(memory)? {
            return Ok(false);
        }
        memory.header().reader.announce();
        Ok(!self.has_input(memory)?)
    }

    /// Withdraws that request, for a reader that polls and will call [`sleep`](Self::sleep) again.
    pub fn stay_awake(&self, memory: &impl Memory) {
        memory.header().reader.0.store(1, Relaxed);
    }
}

/// Where `count` bytes start, and how many of them come before the ring wraps round.
fn place(position: u32, count: usize, capacity: u32) -> (usize, usize) {
    let at = (position & (capacity - 1)) as usize;
    (at, count.min(capacity as usize - at))
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::cell::RefCell;

    use super::*;

    const MAX: u32 = 64;

    /// It panics on a range outside its bytes.
    struct Plain(Header, RefCell<[u8; MAX as usize]>);

    impl Memory for Plain {
        fn header(&self) -> &Header {
            &self.0
        }

        fn max_capacity(&self) -> u32 {
            MAX
        }

        fn copy_in(&self, at: usize, bytes: &[u8]) {
            self.1.borrow_mut()[at..][..bytes.len()].copy_from_slice(bytes);
        }

        fn copy_out(&self, at: usize, target: &mut [u8]) {
            target.copy_from_slice(&self.1.borrow()[at..][..target.len()]);
        }
    }

    /// A ring whose positions are about to wrap round.
    fn ring() -> (Plain, Writer, Reader) {
        let (memory, start) = (Plain(Header::default(), RefCell::new([0; MAX as usize])), u32::MAX - 100);
        memory.0.tail.store(start.into(), Relaxed);
        memory.0.head.store(start, Relaxed);
        (memory, Writer { tail: start, head: start, capacity: 8 }, Reader { head: start, ..Reader::default() })
    }

    fn random(state: &mut u64, below: usize) -> usize {
        *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (*state >> 33) as usize % below
    }

    #[test]
    fn bytes_keep_their_order_through_every_capacity() {
        let ((memory, mut writer, mut reader), seed) = (ring(), &mut 1);
        let sent: Vec<u8> = (0..100_000).map(|_| random(seed, 256) as u8).collect();
        let (mut written, mut received, mut resized) = (0, Vec::<u8>::new(), 0);
        while received.len() < sent.len() {
            resized += usize::from(writer.resize(&memory, 1 << random(seed, 7)).unwrap());
            written += writer.write(&memory, &sent[written..sent.len().min(written + random(seed, 80))]).unwrap();
            let _ = writer.publish(&memory);
            let target = &mut [0; 80][..random(seed, 80)];
            let (count, _) = reader.read(&memory, target).unwrap();
            received.extend(&target[..count]);
        }
        assert!(received == sent && resized > 1000);
    }

    #[test]
    fn false_positions_are_refused_or_stay_inside_the_memory() {
        let (seed, mut refused, mut moved) = (&mut 2, 0, 0);
        for _ in 0..20_000 {
            let (memory, mut writer, mut reader) = ring();
            writer.write(&memory, &[1; 5]).unwrap();
            let mut near = |position: u32| position.wrapping_add(random(seed, 300) as u32).wrapping_sub(100);
            let (head, tail) = (near(writer.head), near(reader.head));
            let capacity = [0, 3, 8, 64, 128, 1 << 31][random(seed, 6)];
            memory.0.head.store(head, Relaxed);
            memory.0.tail.store(capacity << 32 | u64::from(tail), Relaxed);
            for outcome in [writer.write(&memory, &[2; 200]), reader.read(&memory, &mut [0; 200]).map(|read| read.0)] {
                refused += usize::from(outcome.is_err());
                moved += usize::from(outcome.is_ok_and(|count| count > 0));
                assert!(outcome.unwrap_or(0) <= MAX as usize);
            }
        }
        assert!(refused > 1000 && moved > 1000);
    }
}
