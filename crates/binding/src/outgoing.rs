//! Turns a JavaScript list of frames into an `Encoder`, and keeps alive what that refers to.

use std::collections::VecDeque;
use std::ptr::NonNull;

use napi::{Result, sys};
use net_queue_frame::Encoder;

use crate::js::Js;

/// The bytes of a Uint8Array, which an I/O thread may read. It holds no JavaScript handle.
pub struct Pinned(NonNull<[u8]>);

// SAFETY: it only reads, and `Outgoing` keeps the memory alive on whichever thread that happens.
unsafe impl Send for Pinned {}

impl AsRef<[u8]> for Pinned {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `Outgoing` holds a reference to the array until the engine has written it or has closed the
        // connection, and ts/base/pin.ts has seen to it that the memory lives as long as the array does, within the limit
        // that docs/reference/delivery.md states. The application promises not to change the bytes; if it does, they are
        // only copied or encrypted, never interpreted.
        unsafe { self.0.as_ref() }
    }
}

/// One connection's parts that the engine may still read.
#[derive(Default)]
pub struct Outgoing {
    queued: u64,
    /// Bytes of parts that were merged.
    pub copied: u64,
    /// Each with the count of written bytes that frees it.
    pins: VecDeque<(u64, sys::napi_ref)>,
}

impl Outgoing {
    /// Reads `count` items. For each frame: its kind plus 256 times its number of parts, the length below which a part
    /// is copied, and the parts.
    pub fn encode(&mut self, js: Js, items: sys::napi_value, count: u32) -> Result<Encoder<Pinned>> {
        // Fetching an element could run JavaScript, so all are fetched before any address is taken.
        let values = (0..count).map(|index| js.element(items, index)).collect::<Result<Vec<_>>>()?;
        let mut frames = Encoder::default();
        let mut parts = Vec::with_capacity(2);
        let mut rest = values.iter();
        while let (Some(&header), Some(&limit)) = (rest.next(), rest.next()) {
            let (header, merge_limit) = (js.number(header)? as u64, js.number(limit)? as usize);
            for &value in rest.by_ref().take((header >> 8) as usize) {
                parts.push((value, Pinned(js.bytes(value)?)));
            }
            frames.header(header as u8, parts.iter().map(|(_, part)| part.0.len() as u64).sum());
            for (value, part) in parts.drain(..) {
                if part.0.len() < merge_limit {
                    frames.merge(part.as_ref());
                    self.copied += part.0.len() as u64;
                } else {
                    frames.refer(part);
                    self.pins.push_back((self.queued + frames.len() as u64, js.reference(value)?));
                }
            }
        }
        self.queued += frames.len() as u64;
        Ok(frames)
    }

    /// Takes whole frames that JavaScript has merged already.
    pub fn staged(&mut self, bytes: &[u8]) -> Encoder<Pinned> {
        let mut frames = Encoder::default();
        frames.merge(bytes);
        self.queued += bytes.len() as u64;
        self.copied += bytes.len() as u64;
        frames
    }

    /// Lets go of the parts in the first `written` bytes.
    pub fn unpin(&mut self, js: Js, written: u64) {
        while let Some(&(_, reference)) = self.pins.front().filter(|(end, _)| *end <= written) {
            js.unreference(reference);
            self.pins.pop_front();
        }
    }
}
