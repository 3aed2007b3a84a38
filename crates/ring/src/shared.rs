//! A ring of variable-length byte messages in memory that is shared with code which cannot be trusted.
//!
//! `ts/threads/ring-end.ts` is the same algorithm on the same layout. It is here so that loom can check it.
//!
//! | Offset | Content |
//! |---|---|
//! | 0 | Tail: twice the number of cells ever claimed, modulo 2^32. The low bit means closed. |
//! | 128 | Head: twice the number of cells ever consumed. |
//! | 256, 384 | Words that JavaScript sleeps on; not touched here. |
//! | 512 | One 32-bit stamp per cell: `(length + 1) << 1 \| lap parity` where a message starts. |
//! | [`Layout::control_bytes`] | The cells, 64 bytes each. A message takes at least one, and may wrap around. |
//!
//! # Progress
//!
//! A consumer copies a message out and only then claims it, so it is lock-free and holds nothing that others wait
//! for. A single producer copies first too, and is wait-free. One of several producers claims its cells first and
//! stamps them last; while it stalls in between, consumers see nothing from its message on. Once the ring is closed no
//! cell is used again, so consumers may then void such cells and go on, and the push, if it ever resumes, fails.
//!
//! Positions repeat after 2^31 cells. A thread is misled only if it pauses for an exact multiple of that.
//!
//! # Trust
//!
//! All of the memory is accessed through atomics and checked slices, so this module needs no `unsafe`. Whatever the
//! memory holds, the worst outcome is [`Refusal::Corrupt`] or a wrong message.

use crate::sync::{AtomicU32, AtomicU64, Ordering, guarded};

/// Bytes in a cell.
pub const CELL: usize = 64;
/// The largest capacity, in bytes.
pub const MAX_BYTES: usize = 1 << 30;

const TAIL: usize = 0;
const HEAD: usize = 32;
const STAMPS: usize = 128;
const CLOSED: u32 = 1;
/// The stamp of a cell that was given up after the ring closed.
const VOID: u32 = 1;
const WORD: usize = size_of::<u64>();

/// How many threads may push at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// One.
    Spsc,
    /// Any number.
    Mpmc,
}

/// Why a call moved no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The ring is full, for a push, or empty, for a pop.
    Wait,
    /// The ring is closed and, for a pop, drained.
    Closed,
    /// The memory holds something that no correct end writes.
    Corrupt,
    /// The message has this length, which the ring, for a push, or the target, for a pop, does not match.
    Length(usize),
}

/// Where the parts of a ring lie in its memory.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    cells: usize,
}

impl Layout {
    /// The layout for a capacity of `bytes`, if that is a power of two from [`CELL`] to [`MAX_BYTES`].
    pub fn new(bytes: usize) -> Option<Self> {
        (bytes.is_power_of_two() && (CELL..=MAX_BYTES).contains(&bytes)).then_some(Self { cells: bytes / CELL })
    }

    /// Length of the indices and stamps, which come first.
    pub fn control_bytes(self) -> usize {
        ((STAMPS + self.cells) * size_of::<u32>()).next_multiple_of(128)
    }

    /// Length of the cells, which follow.
    pub fn data_bytes(self) -> usize {
        self.cells * CELL
    }
}

/// Cells known to be usable for as long as an index stays where this end left it. Saves reading the opposite index.
#[derive(Clone, Copy, Default)]
struct Known {
    position: u32,
    cells: u32,
}

impl Known {
    fn at(self, position: u32) -> u32 {
        if self.position == position { self.cells } else { 0 }
    }
}

/// One thread's access to a ring, for pushing, popping or both. Zeroed memory is an empty ring.
pub struct End<'a> {
    control: &'a [AtomicU32],
    data: &'a [AtomicU64],
    cells: u32,
    mode: Mode,
    room: Known,
    ready: Known,
}

impl<'a> End<'a> {
    /// Returns `None` unless the two slices have the lengths of one [`Layout`].
    pub fn new(control: &'a [AtomicU32], data: &'a [AtomicU64], mode: Mode) -> Option<Self> {
        let layout = Layout::new(data.len() * WORD)?;
        let (room, ready) = Default::default();
        (control.len() * size_of::<u32>() == layout.control_bytes()).then_some(Self {
            control,
            data,
            cells: layout.cells as u32,
            mode,
            room,
            ready,
        })
    }

    /// Appends a copy of `message`.
    pub fn push(&mut self, message: &[u8]) -> Result<(), Refusal> {
        if message.len() > self.data.len() * WORD {
            return Err(Refusal::Length(message.len()));
        }
        let need = cells_for(message.len());
        loop {
            let tail = self.load(TAIL);
            if tail & CLOSED != 0 {
                return Err(Refusal::Closed);
            }
            let mut room = self.room.at(tail);
            if room < need {
                match self.span(self.load(HEAD), tail) {
                    Some(used) if self.cells - used < need => return Err(Refusal::Wait),
                    Some(used) => room = self.cells - used,
                    None if self.load(TAIL) == tail => return Err(Refusal::Corrupt),
                    None => continue,
                }
            }
            let next = tail.wrapping_add(need << 1);
            let stamp = (message.len() as u32 + 1) << 1 | self.lap(tail);
            if self.mode == Mode::Spsc {
                self.write(tail, message);
                // Relaxed: moving the tail publishes it.
                self.stamp(tail).store(stamp, Ordering::Relaxed);
                if !self.advance(TAIL, tail, next) {
                    return Err(if self.load(TAIL) == tail | CLOSED { Refusal::Closed } else { Refusal::Corrupt });
                }
            } else {
                // Relaxed: the head showed that the last lap is over, and the claim confirms that no other has begun.
                let stale = self.stamp(tail).load(Ordering::Relaxed);
                if !self.advance(TAIL, tail, next) {
                    continue;
                }
                self.write(tail, message);
                // Every stamp is rewritten on every lap, which is why one bit tells a stale one from a new one.
                for cell in 1..need {
                    // Relaxed: the first stamp publishes them.
                    self.stamp(tail.wrapping_add(cell << 1)).store(0, Ordering::Relaxed);
                }
                // SeqCst: releases the cells to the load in `pop`, and precedes the caller's look for sleepers.
                let release = guarded("shared_stamp_store", Ordering::SeqCst);
                if let Err(found) = self.stamp(tail).compare_exchange(stale, stamp, release, Ordering::Relaxed) {
                    return Err(if found == VOID { Refusal::Closed } else { Refusal::Corrupt });
                }
            }
            self.room = Known { position: next, cells: room - need };
            return Ok(());
        }
    }

    /// Moves the oldest message into `target` if it has exactly that length; otherwise reports its length and leaves
    /// it. `target` may be overwritten even when the call fails.
    pub fn pop(&mut self, target: &mut [u8]) -> Result<(), Refusal> {
        loop {
            let head = self.load(HEAD);
            match self.pop_at(head, target) {
                Ok(true) => return Ok(()),
                // What was seen counts only if no other consumer got ahead meanwhile.
                Err(refusal) if self.load(HEAD) == head => return Err(refusal),
                _ => {}
            }
        }
    }

    fn pop_at(&mut self, head: u32, target: &mut [u8]) -> Result<bool, Refusal> {
        let mut ready = self.ready.at(head);
        if ready == 0 {
            let tail = self.load(TAIL);
            ready = self.span(head, tail & !CLOSED).ok_or(Refusal::Corrupt)?;
            if ready == 0 {
                return Err(if tail & CLOSED == 0 { Refusal::Wait } else { Refusal::Closed });
            }
        }
        // SeqCst: pairs with the store of the stamp in `push`, and follows the caller's notice that it will sleep.
        let stamp = self.stamp(head).load(Ordering::SeqCst);
        if stamp >> 1 == 0 || stamp & 1 != self.lap(head) {
            return if self.mode == Mode::Mpmc {
                self.skip(head, stamp).map(|()| false)
            } else {
                Err(Refusal::Corrupt)
            };
        }
        let length = (stamp >> 1) as usize - 1;
        let need = cells_for(length);
        if need > ready {
            return Err(Refusal::Corrupt);
        }
        if length != target.len() {
            return Err(Refusal::Length(length));
        }
        self.read(head, target);
        let next = head.wrapping_add(need << 1);
        let won = self.advance(HEAD, head, next);
        if won {
            self.ready = Known { position: next, cells: ready - need };
        }
        Ok(won)
    }

    /// Voids a cell that is claimed and not stamped, if the ring is closed: its producer may be dead.
    fn skip(&self, head: u32, stamp: u32) -> Result<(), Refusal> {
        // The head is read again, after the close, lest `stamp` be that of a whole message of the next lap.
        if self.load(TAIL) & CLOSED == 0 || self.load(HEAD) != head {
            return Err(Refusal::Wait);
        }
        // Relaxed: it only decides between this and the producer's exchange, and publishes nothing.
        if self.stamp(head).compare_exchange(stamp, VOID, Ordering::Relaxed, Ordering::Relaxed).is_ok() {
            self.advance(HEAD, head, head.wrapping_add(2));
        }
        Ok(())
    }

    /// Refuses further pushes. What the ring holds can still be popped.
    pub fn close(&self) {
        // SeqCst: as in `advance`.
        self.control[TAIL].fetch_or(CLOSED, Ordering::SeqCst);
    }

    fn load(&self, index: usize) -> u32 {
        // SeqCst: acquires the cells that `advance` released, and follows the caller's notice that it will sleep.
        self.control[index].load(Ordering::SeqCst)
    }

    fn advance(&self, index: usize, from: u32, to: u32) -> bool {
        // SeqCst: releases this end's reads or writes of the cells to `load`, and precedes the caller's look for
        // sleepers. With less, a sleeper and its waker could each miss the other.
        self.control[index]
            .compare_exchange(from, to, guarded("shared_advance", Ordering::SeqCst), Ordering::SeqCst)
            .is_ok()
    }

    /// Cells from `head` to `tail`, if a ring can be in that state.
    fn span(&self, head: u32, tail: u32) -> Option<u32> {
        let distance = tail.wrapping_sub(head);
        (distance & 1 == 0 && distance >> 1 <= self.cells).then_some(distance >> 1)
    }

    fn cell(&self, position: u32) -> usize {
        (position >> 1 & (self.cells - 1)) as usize
    }

    fn lap(&self, position: u32) -> u32 {
        u32::from(position >> 1 & self.cells != 0)
    }

    fn stamp(&self, position: u32) -> &AtomicU32 {
        &self.control[STAMPS + self.cell(position)]
    }

    fn write(&self, position: u32, message: &[u8]) {
        let (wrapped, first) = self.data.split_at(self.cell(position) * CELL / WORD);
        let (start, rest) = message.split_at(message.len().min(first.len() * WORD));
        copy_in(first, start);
        copy_in(wrapped, rest);
    }

    fn read(&self, position: u32, target: &mut [u8]) {
        let (wrapped, first) = self.data.split_at(self.cell(position) * CELL / WORD);
        let (start, rest) = target.split_at_mut(target.len().min(first.len() * WORD));
        copy_out(first, start);
        copy_out(wrapped, rest);
    }
}

fn cells_for(length: usize) -> u32 {
    length.div_ceil(CELL).max(1) as u32
}

// Relaxed in both copies: the indices and stamps order them. They are atomic because a consumer that is about to lose
// its claim reads cells while they are rewritten.
fn copy_in(words: &[AtomicU64], bytes: &[u8]) {
    let (whole, rest) = bytes.as_chunks::<WORD>();
    for (word, chunk) in words.iter().zip(whole) {
        word.store(u64::from_ne_bytes(*chunk), Ordering::Relaxed);
    }
    if !rest.is_empty() {
        let mut last = [0; WORD];
        last[..rest.len()].copy_from_slice(rest);
        words[whole.len()].store(u64::from_ne_bytes(last), Ordering::Relaxed);
    }
}

fn copy_out(words: &[AtomicU64], bytes: &mut [u8]) {
    let (whole, rest) = bytes.as_chunks_mut::<WORD>();
    for (word, chunk) in words.iter().zip(whole.iter_mut()) {
        *chunk = word.load(Ordering::Relaxed).to_ne_bytes();
    }
    if !rest.is_empty() {
        rest.copy_from_slice(&words[whole.len()].load(Ordering::Relaxed).to_ne_bytes()[..rest.len()]);
    }
}
