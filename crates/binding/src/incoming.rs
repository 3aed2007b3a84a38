//! Writes the engine's events into a table that JavaScript reads. `events.ts` and `payloads.ts` in
//! `ts/transport/native/` are the other half.

use std::{io, slice};

use napi::{Result, sys};
use net_queue_engine::{Block, Body, End, Event, Id};
use net_queue_frame::Place;

use crate::js::Js;
use crate::lend::Lender;

/// Numbers in a row: type, ID, and five that depend on the type.
pub const ROW: usize = 7;

const ACCEPTABLE: f64 = 0.0;
const CONNECTED: f64 = 1.0;
/// The count.
const WRITTEN: f64 = 2.0;
/// A reason and a value. Its object is a text.
const ENDED: f64 = 3.0;
/// The five kinds of frame: kind plus 256 times the flags, start, length, and a chunk's message size and offset or
/// a batch's count. The payload is in `scratch`, in the row's object (a copy, or lent), in the row's object that will
/// hold the whole message, or in the last such object of this connection.
const IN_SCRATCH: f64 = 4.0;
const IN_COPY: f64 = 5.0;
const IN_BUFFER: f64 = 6.0;
const IN_NEW_BLOCK: f64 = 7.0;
const IN_BLOCK: f64 = 8.0;

/// A longer payload gets a buffer of its own, as in `ts/base/memory.ts`.
const SHORT_BYTES: usize = 2 * 1024;

/// One call takes no more frames after this many bytes. Buffers made long before their turn would outlive a minor
/// collection, and then keep their blocks until a major one.
const DELIVERY_BYTES: usize = 256 * 1024;

/// A batch lies in another core's cache, and asking for its lines together costs less than waiting for each. Of messages
/// shorter than this, nearly all lines are read. Of longer ones, only the starts are fetched, as if they were equal.
const DENSE_BYTES: usize = 512;
const CACHE_LINE: usize = 64;

/// One call's output.
pub struct Delivery<'a> {
    pub js: Js,
    /// Shared by all connections, so JavaScript copies each payload out of it.
    pub scratch: &'a mut [u8],
    pub used: usize,
    /// Payload bytes so far.
    pub bytes: usize,
    /// What the rows refer to, in their order.
    pub objects: Vec<sys::napi_value>,
}

impl Delivery<'_> {
    pub fn has_room(&self) -> bool {
        self.bytes < DELIVERY_BYTES && self.used + SHORT_BYTES <= self.scratch.len()
    }

    /// `merging` is whether JavaScript holds the block of the connection's current long message.
    pub fn row(&mut self, id: Id, event: Event, merging: &mut bool, lender: &mut Lender) -> Result<[f64; ROW]> {
        let (kind, place, body, messages) = match event {
            Event::Acceptable => return Ok(short_row(ACCEPTABLE, id, 0.0, 0.0)),
            Event::Connected => return Ok(short_row(CONNECTED, id, 0.0, 0.0)),
            Event::Written(count) => return Ok(short_row(WRITTEN, id, count as f64, 0.0)),
            Event::Ended(end) => {
                let (reason, value, text) = describe(end);
                self.objects.push(self.js.string(&text)?);
                return Ok(short_row(ENDED, id, reason.into(), value));
            }
            Event::Frame { kind, place, body, messages } => (kind, place, body, messages),
        };
        let Place { flags, size, offset } = place.unwrap_or(Place { flags: 0, size: messages as u64, offset: 0 });
        let length = body.length();
        self.bytes += length;
        if let (Body::Long(block, _), Some(mean)) = (&body, length.checked_div(messages)) {
            block.prefetch(length.min(DELIVERY_BYTES), if mean < DENSE_BYTES { CACHE_LINE } else { mean });
        }
        let (source, start) = match body {
            Body::Short(bytes) if length > SHORT_BYTES => self.object(self.js.copy(&bytes)?, IN_COPY),
            Body::Short(bytes) => {
                let start = self.used;
                self.scratch[start..start + length].copy_from_slice(&bytes);
                self.used += length;
                (IN_SCRATCH, start)
            }
            Body::Long(block, _) => match lender.lend(self.js, &block, length)? {
                Some(buffer) => self.object(buffer, IN_BUFFER),
                None => self.copy(&block, 0, length)?,
            },
            Body::Merged(block, range) if range.start == 0 => {
                let buffer = lender.lend(self.js, &block, size as usize)?;
                *merging = buffer.is_some();
                match buffer {
                    Some(buffer) => self.object(buffer, IN_NEW_BLOCK),
                    None => self.copy(&block, 0, length)?,
                }
            }
            Body::Merged(_, range) if *merging => (IN_BLOCK, range.start),
            Body::Merged(block, range) => self.copy(&block, range.start, length)?,
        };
        let head = u16::from_le_bytes([kind, flags]).into();
        Ok([source, id as f64, head, start as f64, length as f64, size as f64, offset as f64])
    }

    fn object(&mut self, buffer: sys::napi_value, source: f64) -> (f64, usize) {
        self.objects.push(buffer);
        (source, 0)
    }

    fn copy(&mut self, block: &Block, start: usize, length: usize) -> Result<(f64, usize)> {
        // SAFETY: an event has reported this range of the block, so it is filled, and the engine is done with it.
        let bytes = unsafe { slice::from_raw_parts(block.start().add(start), length) };
        Ok(self.object(self.js.copy(bytes)?, IN_COPY))
    }
}

fn short_row(kind: f64, id: Id, first: f64, second: f64) -> [f64; ROW] {
    [kind, id as f64, first, second, 0.0, 0.0, 0.0]
}

fn describe(end: End) -> (u8, f64, String) {
    match end {
        End::Closed => (0, 0.0, String::new()),
        End::Io(error) => (1, 0.0, io_text(&error)),
        End::NotTls => (2, 0.0, String::new()),
        End::Tls(text) => (3, 0.0, text),
        End::Panic(text) => (4, 0.0, text),
        End::Framing(fault) => {
            let (name, value) = fault.parts();
            (5, value as f64, name.into())
        }
    }
}

/// The error's text, behind the code that Node would give it.
pub fn io_text(error: &io::Error) -> String {
    use io::ErrorKind::*;
    let code = match error.kind() {
        AddrInUse => "EADDRINUSE",
        AddrNotAvailable => "EADDRNOTAVAIL",
        BrokenPipe => "EPIPE",
        ConnectionAborted => "ECONNABORTED",
        ConnectionRefused => "ECONNREFUSED",
        ConnectionReset => "ECONNRESET",
        HostUnreachable => "EHOSTUNREACH",
        NetworkUnreachable => "ENETUNREACH",
        NotADirectory => "ENOTDIR",
        NotFound => "ENOENT",
        PermissionDenied => "EACCES",
        ReadOnlyFilesystem => "EROFS",
        TimedOut => "ETIMEDOUT",
        _ => return error.to_string(),
    };
    format!("{code}: {error}")
}
