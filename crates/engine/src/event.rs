use std::io;
use std::ops::Range;

use net_queue_frame::{Fault, Place};

use crate::pool::Block;

/// Names a connection or a listener. It is never used twice, and is below 2^53.
pub type Id = u64;

/// Connections and listeners that one engine can hold. The low bits of an [`Id`] are its slot.
pub(crate) const SLOTS: usize = 1 << 20;

pub(crate) fn slot_of(id: Id) -> usize {
    id as usize % SLOTS
}

/// What each event counts against a connection's read-ahead, on top of its bytes.
const EVENT_COST: usize = 128;

pub enum Event {
    /// A listener has connections to accept.
    Acceptable,
    /// An outgoing connection is up, with its TLS handshake done.
    Connected,
    Frame {
        kind: u8,
        place: Option<Place>,
        body: Body,
        /// The messages of a well-formed batch, or else 0. They are counted by the thread that has them in its cache.
        messages: usize,
    },
    /// This many of the bytes given to the connection have left, and their parts have been dropped.
    Written(u64),
    /// The last event. The connection holds no part any more, and waits to be destroyed.
    Ended(End),
}

impl Event {
    pub(crate) fn cost(&self) -> usize {
        match self {
            Self::Frame { body, .. } => EVENT_COST + body.length(),
            _ => 0,
        }
    }
}

pub enum Body {
    Short(Vec<u8>),
    /// The first so many bytes of a block.
    Long(Block, usize),
    /// A range of the block that holds the chunk's whole message.
    Merged(Block, Range<usize>),
}

impl Body {
    pub fn length(&self) -> usize {
        match self {
            Self::Short(bytes) => bytes.len(),
            Self::Long(_, length) => *length,
            Self::Merged(_, range) => range.len(),
        }
    }
}

/// Why a connection ended.
#[derive(Debug)]
pub enum End {
    Closed,
    Io(io::Error),
    Framing(Fault),
    /// The other side does not speak TLS.
    NotTls,
    Tls(String),
    /// A bug in the engine, with the panic's message.
    Panic(String),
}

impl From<io::Error> for End {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<Fault> for End {
    fn from(fault: Fault) -> Self {
        Self::Framing(fault)
    }
}
