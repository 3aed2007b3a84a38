//! Framing for the net-queue wire: bytes in, frames out, and the reverse. There are no sockets here.
//!
//! A frame is one byte of kind, seven of big-endian length, and that many bytes of payload. `ts/transport` has the
//! same in TypeScript; shared vectors and a differential test hold the two equal.
#![forbid(unsafe_code)]

mod batch;
mod decoder;
mod encoder;
mod trace;

pub use batch::count_batch;
pub use decoder::{Block, Decoder, Fault, Frame, Limits, Payload, Place, Sink};
pub use encoder::Encoder;
pub use trace::trace;

pub const HEADER_SIZE: usize = 8;
/// Flags, message size and offset, at the start of a chunk frame's payload.
pub const CHUNK_PREFIX_SIZE: usize = 16;
/// The longest payload of a link's first frame.
pub const FIRST_FRAME_SIZE: u64 = 16 * 1024;
/// A payload this long is received into a block of its own.
pub const BLOCK_THRESHOLD: usize = 32 * 1024;
/// The longest payload that a header can declare.
pub const MAX_LENGTH: u64 = (1 << 56) - 1;

/// The frame kinds that framing or the engine must know. The rest are the session's business.
pub mod kind {
    /// The last of the kinds that may open a link.
    pub const REFUSAL: u8 = 3;
    pub const BATCH: u8 = 4;
    pub const CHUNK: u8 = 5;
    pub const HEARTBEAT: u8 = 7;
}
