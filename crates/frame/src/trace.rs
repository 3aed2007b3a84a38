//! Describes what the decoder makes of a byte stream, in a form that the TypeScript decoder's tests produce too.

use crate::{Decoder, Frame, Limits, Payload, Sink};

struct Lines(Vec<String>);

impl Sink<Vec<u8>> for Lines {
    fn allocate(&mut self, size: usize) -> Option<Vec<u8>> {
        Some(vec![0; size])
    }

    fn frame(&mut self, Frame { kind, place, payload }: Frame<'_, Vec<u8>>) {
        let body = match payload {
            Payload::Short(bytes) => digest(bytes),
            Payload::Long(block, length) => digest(&block[..length]),
            Payload::Merged(block, range) => {
                format!("{} of {}", digest(&block[range.clone()]), digest(&block[..range.end]))
            }
        };
        let place = place.map_or_else(String::new, |place| format!(" {}/{}/{}", place.flags, place.size, place.offset));
        self.0.push(format!("{kind}{place} {body}"));
    }
}

/// The length and the FNV-1a hash.
fn digest(bytes: &[u8]) -> String {
    let hash = bytes.iter().fold(0x811c_9dc5_u32, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    format!("{}:{hash:x}", bytes.len())
}

/// A line for each frame of `bytes`, which arrive `step` at a time, and one for a fault.
pub fn trace(bytes: &[u8], step: usize, limits: Limits) -> Vec<String> {
    let (mut decoder, mut lines) = (Decoder::default(), Lines(Vec::new()));
    for mut piece in bytes.chunks(step) {
        while !piece.is_empty() {
            match decoder.push_copying(piece, &mut lines) {
                Ok(taken) => piece = &piece[taken..],
                Err(fault) => {
                    let (name, value) = fault.parts();
                    // Beyond this, JavaScript would round it.
                    lines.0.push(format!("fault {name} {}", value.min(1 << 53)));
                    return lines.0;
                }
            }
            if decoder.is_waiting() {
                decoder.admit(limits);
            }
        }
    }
    lines.0
}
