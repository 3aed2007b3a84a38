//! Records the sequence sent and the sequence seen. One shared counter on each side numbers the calls.

use super::{Receipts, check_delivery};
use crate::disorder::Arrival;
use crate::harness::{Pass, Setup, transfer};
use crate::queues::Queue;
use net_queue_ring::CachePadded;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

/// The orders in the sequence seen.
pub fn run<Q: Queue>(setup: Setup<'_>) -> Result<Vec<Arrival>, String> {
    let done = transfer::<Q, _>(setup, &Numbered { setup, sent: Default::default(), seen: Default::default() })?;
    check_delivery(setup.orders, done.consumers.iter().map(|work| &work.notes))?;
    let count = setup.orders.len();
    let mut by_id = vec![Arrival::default(); count];
    for (work, producer) in done.producers.iter().zip(0..) {
        for &(id, next) in &work.notes.log {
            by_id[id as usize] = Arrival { id, producer, pushed_before: next.min(count as u32), ..Arrival::default() };
        }
    }
    let mut seen = by_id.clone();
    for (work, consumer) in done.consumers.iter().zip(0..) {
        for &(id, Pop { popped_after, place }) in work.notes.entries() {
            seen[place as usize] = Arrival { consumer, popped_after, ..by_id[id as usize] };
        }
    }
    Ok(seen)
}

/// Each access to a counter pairs with the others, so a call numbered after another's end really happens after it.
struct Numbered<'a> {
    setup: Setup<'a>,
    sent: CachePadded<AtomicU32>,
    seen: CachePadded<AtomicU32>,
}

struct Pushes {
    /// The order that this producer has drawn and not yet got into the queue.
    drawn: Option<u32>,
    /// Each order's ID, and the next ID to be drawn when its push had returned.
    log: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Default)]
struct Pop {
    popped_after: u32,
    place: u32,
}

impl Pass for Numbered<'_> {
    type Sent = Pushes;
    type Seen = Receipts<Pop>;

    fn producer(&self, index: usize) -> Self::Sent {
        Pushes { drawn: None, log: Vec::with_capacity(self.setup.share(index).len()) }
    }

    fn consumer(&self) -> Self::Seen {
        Receipts::new(self.setup, Pop::default())
    }

    fn push<Q: Queue>(&self, producer: &mut Q::Producer, sent: &mut Self::Sent) -> Option<bool> {
        let id = *sent.drawn.get_or_insert_with(|| self.sent.fetch_add(1, AcqRel));
        let pushed = Q::push(producer, *self.setup.orders.get(id as usize)?);
        if pushed {
            sent.log.push((id, self.sent.fetch_add(0, AcqRel)));
            sent.drawn = None;
        }
        Some(pushed)
    }

    fn pop<Q: Queue>(&self, consumer: &mut Q::Consumer, seen: &mut Self::Seen) -> bool {
        let popped_after = self.seen.load(Acquire);
        Q::pop(consumer)
            .map(|order| seen.add(order, Pop { popped_after, place: self.seen.fetch_add(1, AcqRel) }))
            .is_some()
    }
}
