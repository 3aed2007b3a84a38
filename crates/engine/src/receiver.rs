use std::collections::VecDeque;
use std::sync::Arc;

use net_queue_frame::{Decoder, Fault, Frame, Payload, Sink, count_batch, kind};

use crate::event::{Body, Event};
use crate::pool::{Filling, Pool};

/// A connection's events that have not been passed on yet.
pub struct Events {
    pub queue: VecDeque<Event>,
    /// The cost of the frames that the last visit added.
    pub cost: usize,
    pool: Arc<Pool>,
}

impl Sink<Filling> for Events {
    fn allocate(&mut self, size: usize) -> Option<Filling> {
        self.pool.take(size)
    }

    fn frame(&mut self, Frame { kind, place, payload }: Frame<'_, Filling>) {
        let messages = match payload {
            Payload::Short(bytes) if kind == kind::BATCH => count_batch(bytes),
            // SAFETY: the event below is the first report of this block.
            Payload::Long(block, length) if kind == kind::BATCH => count_batch(unsafe { block.front(length) }),
            _ => 0,
        };
        let body = match payload {
            Payload::Short(bytes) => Body::Short(bytes.to_vec()),
            Payload::Long(block, length) => Body::Long(block.share(), length),
            Payload::Merged(block, range) => Body::Merged(block.share(), range),
        };
        let event = Event::Frame { kind, place, body, messages };
        self.cost += event.cost();
        self.queue.push_back(event);
    }
}

/// Turns a connection's plain bytes into events.
pub struct Receiver {
    pub decoder: Decoder<Filling>,
    pub events: Events,
    /// What was read behind the first frame before the connection was admitted: at most one read.
    held: Vec<u8>,
}

impl Receiver {
    pub fn new(pool: Arc<Pool>) -> Self {
        Self { decoder: Decoder::default(), events: Events { queue: VecDeque::new(), cost: 0, pool }, held: Vec::new() }
    }

    /// Takes bytes that have already been read, copying them where they belong.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let taken = self.decoder.push_copying(bytes, &mut self.events)?;
        self.held.extend_from_slice(&bytes[taken..]);
        Ok(())
    }

    /// Feeds what was held back, if the connection has been admitted since.
    pub fn catch_up(&mut self) -> Result<(), Fault> {
        if self.held.is_empty() || self.decoder.is_waiting() {
            return Ok(());
        }
        let held = std::mem::take(&mut self.held);
        self.feed(&held)
    }
}
