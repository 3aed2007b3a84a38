use std::ops::Range;

use crate::{BLOCK_THRESHOLD, CHUNK_PREFIX_SIZE, FIRST_FRAME_SIZE, HEADER_SIZE, MAX_LENGTH, kind};

/// The largest integer that JavaScript holds exactly.
const MAX_SIZE: u64 = (1 << 53) - 1;

/// Memory that a long payload is received into. The decoder fills it from front to back, each byte once.
pub trait Block {
    fn window(&mut self, range: Range<usize>) -> &mut [u8];
}

impl Block for Vec<u8> {
    fn window(&mut self, range: Range<usize>) -> &mut [u8] {
        &mut self[range]
    }
}

/// Supplies blocks and takes frames.
pub trait Sink<B> {
    /// A block of at least `size` bytes, or `None` if there is no memory.
    fn allocate(&mut self, size: usize) -> Option<B>;
    fn frame(&mut self, frame: Frame<'_, B>);
}

/// Where a chunk belongs in its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub flags: u8,
    pub size: u64,
    pub offset: u64,
}

pub struct Frame<'a, B> {
    pub kind: u8,
    /// Present for a chunk, whose payload then leaves the prefix out.
    pub place: Option<Place>,
    pub payload: Payload<'a, B>,
}

pub enum Payload<'a, B> {
    Short(&'a [u8]),
    /// The first so many bytes of a block of its own.
    Long(&'a B, usize),
    /// A range of the block that holds the chunk's whole message.
    Merged(&'a B, Range<usize>),
}

/// Why a byte stream is not frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The first byte is not a kind that opens a link.
    Opening(u8),
    /// This length is over the limit.
    Length(u64),
    /// The chunk frame of this length does not fit in its message.
    Chunk(u64),
    /// There is no block of this size.
    Memory(u64),
}

impl Fault {
    /// Its name and its number, as `ts/wire/frame.ts` has them.
    pub fn parts(self) -> (&'static str, u64) {
        match self {
            Self::Opening(byte) => ("opening", byte.into()),
            Self::Length(length) => ("length", length),
            Self::Chunk(length) => ("chunk", length),
            Self::Memory(size) => ("memory", size),
        }
    }
}

/// What a link accepts after its first frame.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The longest payload.
    pub frame_size: u64,
    /// The chunks of a message up to this long are merged in one block.
    pub block_size: u64,
}

#[derive(PartialEq)]
enum Phase {
    Opening,
    Waiting,
    Open,
}

/// What the next bytes are for.
enum Target<B> {
    Head,
    Short { length: usize },
    Long { block: B, length: usize, filled: usize },
    Merged { range: Range<usize>, filled: usize },
}

/// A long message whose chunks are landing in their places.
struct Merging<B> {
    block: B,
    size: u64,
    next: u64,
}

/// Turns bytes into frames. It stops after the first frame until [`admit`](Self::admit).
pub struct Decoder<B> {
    phase: Phase,
    limits: Limits,
    head: [u8; HEADER_SIZE + CHUNK_PREFIX_SIZE],
    head_length: usize,
    target: Target<B>,
    /// A short payload that spans pushes. It grows with what arrives, not with what is declared.
    short: Vec<u8>,
    merging: Option<Merging<B>>,
}

impl<B: Block> Default for Decoder<B> {
    fn default() -> Self {
        Self {
            phase: Phase::Opening,
            limits: Limits { frame_size: FIRST_FRAME_SIZE, block_size: 0 },
            head: [0; HEADER_SIZE + CHUNK_PREFIX_SIZE],
            head_length: 0,
            target: Target::Head,
            short: Vec::new(),
            merging: None,
        }
    }
}

impl<B: Block> Decoder<B> {
    pub fn admit(&mut self, limits: Limits) {
        self.limits = limits;
        self.phase = Phase::Open;
    }

    /// True between the first frame and `admit`.
    pub fn is_waiting(&self) -> bool {
        self.phase == Phase::Waiting
    }

    /// Bytes that the payload in progress still lacks.
    pub fn lacking(&self) -> usize {
        match &self.target {
            Target::Head => 0,
            Target::Short { length } => length - self.short.len(),
            Target::Long { length, filled, .. } => length - filled,
            Target::Merged { range, filled } => range.len() - filled,
        }
    }

    /// The bytes that came before the payload in progress: its header, and a chunk's prefix.
    pub fn head_size(&self) -> usize {
        self.head_length
    }

    /// Takes bytes until they run out, it must wait, or the next ones belong in a [`window`](Self::window).
    /// Returns how many it took. After a fault it must not be used again.
    pub fn push(&mut self, bytes: &[u8], sink: &mut impl Sink<B>) -> Result<usize, Fault> {
        let mut rest = bytes;
        while !rest.is_empty() && !self.is_waiting() {
            let taken = match self.target {
                Target::Head => self.push_head(rest, sink)?,
                Target::Short { length } => self.push_short(rest, length, sink),
                Target::Long { .. } | Target::Merged { .. } => break,
            };
            rest = &rest[taken..];
        }
        Ok(bytes.len() - rest.len())
    }

    /// As [`push`](Self::push), but copies into the windows too.
    pub fn push_copying(&mut self, bytes: &[u8], sink: &mut impl Sink<B>) -> Result<usize, Fault> {
        let mut taken = 0;
        loop {
            taken += self.push(&bytes[taken..], sink)?;
            let Some(window) = self.window().filter(|_| taken < bytes.len()) else { return Ok(taken) };
            let count = window.len().min(bytes.len() - taken);
            window[..count].copy_from_slice(&bytes[taken..taken + count]);
            self.filled(count, sink);
            taken += count;
        }
    }

    /// The unfilled rest of a payload that is received in place. Never empty.
    pub fn window(&mut self) -> Option<&mut [u8]> {
        match (&mut self.target, &mut self.merging) {
            (Target::Long { block, length, filled }, _) => Some(block.window(*filled..*length)),
            (Target::Merged { range, filled }, Some(merging)) => {
                Some(merging.block.window(range.start + *filled..range.end))
            }
            _ => None,
        }
    }

    /// Reports `count` bytes written at the start of the window.
    pub fn filled(&mut self, count: usize, sink: &mut impl Sink<B>) {
        if let Target::Long { filled, .. } | Target::Merged { filled, .. } = &mut self.target {
            *filled += count;
        }
        if self.lacking() > 0 {
            return;
        }
        match (&self.target, &self.merging) {
            (Target::Long { block, length, .. }, _) => sink.frame(self.frame(Payload::Long(block, *length))),
            (Target::Merged { range, .. }, Some(merging)) => {
                sink.frame(self.frame(Payload::Merged(&merging.block, range.clone())));
            }
            _ => return,
        }
        self.merging.take_if(|merging| merging.next == merging.size);
        self.next_frame();
    }

    fn push_head(&mut self, bytes: &[u8], sink: &mut impl Sink<B>) -> Result<usize, Fault> {
        let goal = if self.head_length < HEADER_SIZE { HEADER_SIZE } else { self.head.len() };
        let count = bytes.len().min(goal - self.head_length);
        self.head[self.head_length..][..count].copy_from_slice(&bytes[..count]);
        self.head_length += count;
        let (kind, length) = self.word(0);
        if self.phase == Phase::Opening && kind > kind::REFUSAL {
            return Err(Fault::Opening(kind));
        }
        if self.head_length < goal {
            return Ok(count);
        }
        if length > self.limits.frame_size {
            return Err(Fault::Length(length));
        }
        if kind != kind::CHUNK {
            self.expect(length, sink)?;
        } else if length < CHUNK_PREFIX_SIZE as u64 {
            return Err(Fault::Chunk(length));
        } else if goal > HEADER_SIZE {
            self.expect_chunk(length, sink)?;
        }
        Ok(count)
    }

    fn expect_chunk(&mut self, frame_length: u64, sink: &mut impl Sink<B>) -> Result<(), Fault> {
        let length = frame_length - CHUNK_PREFIX_SIZE as u64;
        let ((_, size), (reserved, offset)) = (self.word(1), self.word(2));
        // Were a merge abandoned for another, a few bytes could make a block each.
        let stray = self.merging.as_ref().is_some_and(|merging| merging.size != size || merging.next != offset);
        if stray || size > MAX_SIZE || reserved != 0 || offset + length > size {
            return Err(Fault::Chunk(frame_length));
        }
        if self.merging.is_none() && offset == 0 && (BLOCK_THRESHOLD as u64..=self.limits.block_size).contains(&size) {
            self.merging = Some(Merging { block: allocate(size, sink)?, size, next: 0 });
        }
        let Some(merging) = &mut self.merging else { return self.expect(length, sink) };
        merging.next += length;
        // Both fit in a usize, since a block of `size` bytes exists.
        self.target = Target::Merged { range: offset as usize..merging.next as usize, filled: 0 };
        self.filled(0, sink);
        Ok(())
    }

    fn expect(&mut self, length: u64, sink: &mut impl Sink<B>) -> Result<(), Fault> {
        if length >= BLOCK_THRESHOLD as u64 {
            self.target = Target::Long { block: allocate(length, sink)?, length: length as usize, filled: 0 };
        } else if length > 0 {
            self.target = Target::Short { length: length as usize };
        } else {
            self.push_short(&[], 0, sink);
        }
        Ok(())
    }

    fn push_short(&mut self, bytes: &[u8], length: usize, sink: &mut impl Sink<B>) -> usize {
        let part = &bytes[..bytes.len().min(length - self.short.len())];
        if part.len() == length {
            sink.frame(self.frame(Payload::Short(part)));
        } else {
            self.short.extend_from_slice(part);
            if self.short.len() < length {
                return part.len();
            }
            let whole = std::mem::take(&mut self.short);
            sink.frame(self.frame(Payload::Short(&whole)));
        }
        self.next_frame();
        part.len()
    }

    fn frame<'a>(&self, payload: Payload<'a, B>) -> Frame<'a, B> {
        let kind = self.head[0];
        let place = (kind == kind::CHUNK).then(|| {
            let (flags, size) = self.word(1);
            Place { flags, size, offset: self.word(2).1 }
        });
        Frame { kind, place, payload }
    }

    fn next_frame(&mut self) {
        self.target = Target::Head;
        self.head_length = 0;
        if self.phase == Phase::Opening {
            self.phase = Phase::Waiting;
        }
    }

    /// The first byte and the 56-bit number of one of the head's three words.
    fn word(&self, index: usize) -> (u8, u64) {
        let bytes = self.head.as_chunks::<8>().0[index];
        (bytes[0], u64::from_be_bytes(bytes) & MAX_LENGTH)
    }
}

fn allocate<B>(size: u64, sink: &mut impl Sink<B>) -> Result<B, Fault> {
    usize::try_from(size).ok().and_then(|size| sink.allocate(size)).ok_or(Fault::Memory(size))
}
