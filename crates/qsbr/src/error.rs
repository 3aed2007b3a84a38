//! What can be refused.

use std::fmt;

/// Why a variable, a reader or a defer queue could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// `max_readers` is 0 or above [`MAX_READERS`](crate::MAX_READERS).
    MaxReaders(usize),
    /// The caller's memory is shorter than [`Variable::memory_size`](crate::Variable::memory_size).
    MemoryTooSmall { needed: usize, given: usize },
    /// Every slot has a reader.
    NoFreeSlot { max_readers: usize },
    /// The chosen slot does not exist.
    NoSuchSlot { slot: usize, max_readers: usize },
    /// The chosen slot has a reader already, which is left as it was.
    SlotTaken(usize),
    /// The named field of [`DeferOptions`](crate::DeferOptions) is 0.
    ZeroOption(&'static str),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MaxReaders(given) => write!(f, "max_readers must be from 1 to {}, not {given}", crate::MAX_READERS),
            Self::MemoryTooSmall { needed, given } => write!(f, "the variable needs {needed} bytes, not {given}"),
            Self::NoFreeSlot { max_readers } => write!(f, "all {max_readers} reader slots are taken"),
            Self::NoSuchSlot { slot, max_readers } => write!(f, "slot must be below {max_readers}, not {slot}"),
            Self::SlotTaken(slot) => write!(f, "slot {slot} has a reader already"),
            Self::ZeroOption(name) => write!(f, "the defer queue's {name} must be at least 1"),
        }
    }
}

impl std::error::Error for Error {}
