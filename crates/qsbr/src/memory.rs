//! How a variable is laid out, on the heap or in the caller's memory.
//!
//! It is an array of cache lines: the token, the highest token known to be reached, one line for each 64 bits of the
//! registration bitmap, then one line for each reader.

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::sync::Arc;

use crate::sync::atomic::AtomicU64;
use crate::{Error, Variable};

/// The most readers that one variable can have.
pub const MAX_READERS: usize = 1 << 16;

pub(crate) const WORD_BITS: usize = u64::BITS as usize;
const HEADER_LINES: usize = 2;
const FIRST_TOKEN: u64 = 1;

/// 128 bytes, because x86 prefetches lines in pairs and Apple's lines are that long.
#[repr(C, align(128))]
pub(crate) struct Line {
    pub(crate) value: AtomicU64,
    /// In a reader's line, how many sections it has open. Counted in debug builds only.
    pub(crate) sections: AtomicU64,
}

fn line_count(max_readers: usize) -> Result<usize, Error> {
    if !(1..=MAX_READERS).contains(&max_readers) {
        return Err(Error::MaxReaders(max_readers));
    }
    Ok(HEADER_LINES + max_readers.div_ceil(WORD_BITS) + max_readers)
}

fn initial_line(index: usize) -> Line {
    Line { value: AtomicU64::new(if index < HEADER_LINES { FIRST_TOKEN } else { 0 }), sections: AtomicU64::new(0) }
}

impl Variable {
    /// The bytes that [`init`](Self::init) needs, including room to align them.
    pub fn memory_size(max_readers: usize) -> Result<usize, Error> {
        Ok(line_count(max_readers)? * size_of::<Line>() + align_of::<Line>() - 1)
    }

    /// Makes a variable in `memory`, which may have any alignment and stays borrowed while the variable is in use.
    pub fn init(memory: &mut [MaybeUninit<u8>], max_readers: usize) -> Result<&Self, Error> {
        let needed = Self::memory_size(max_readers)?;
        if memory.len() < needed {
            return Err(Error::MemoryTooSmall { needed, given: memory.len() });
        }
        let count = line_count(max_readers)?;
        let padding = memory.as_ptr().addr().wrapping_neg() % align_of::<Line>();
        let first = memory[padding..].as_mut_ptr().cast::<Line>();
        for index in 0..count {
            // SAFETY: `first` is aligned, and `needed` leaves room for `count` lines after any padding.
            unsafe { first.add(index).write(initial_line(index)) };
        }
        // SAFETY: those lines are now initialized, and `memory` stays exclusively borrowed for the result's life.
        Ok(Self::from_lines(unsafe { std::slice::from_raw_parts(first, count) }))
    }

    #[inline]
    fn from_lines(lines: &[Line]) -> &Self {
        // SAFETY: `Variable` is a transparent wrapper of `[Line]`.
        unsafe { &*(std::ptr::from_ref(lines) as *const Self) }
    }

    #[inline]
    pub(crate) fn token(&self) -> &AtomicU64 {
        &self.0[0].value
    }

    #[inline]
    pub(crate) fn reached(&self) -> &AtomicU64 {
        &self.0[1].value
    }

    /// The bitmap's lines and the readers' lines.
    #[inline]
    pub(crate) fn bitmap_and_slots(&self) -> (&[Line], &[Line]) {
        let body = &self.0[HEADER_LINES..];
        body.split_at(body.len().div_ceil(WORD_BITS + 1))
    }
}

/// A [`Variable`] on the heap. Clones share it.
#[derive(Clone)]
pub struct Qsbr(Arc<[Line]>);

impl Qsbr {
    /// Makes a variable for up to `max_readers` readers at a time.
    ///
    /// # Panics
    /// If `max_readers` is 0 or above [`MAX_READERS`].
    pub fn new(max_readers: usize) -> Self {
        let count = line_count(max_readers).unwrap_or_else(|error| panic!("{error}"));
        Self((0..count).map(initial_line).collect())
    }
}

impl Deref for Qsbr {
    type Target = Variable;

    #[inline]
    fn deref(&self) -> &Variable {
        Variable::from_lines(&self.0)
    }
}

impl fmt::Debug for Qsbr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
