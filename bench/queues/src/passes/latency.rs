//! Reads the clock around every call. Only the calls that succeed go into the histograms.

use super::{Receipts, check_delivery};
use crate::harness::{Pass, Setup, transfer};
use crate::market::Order;
use crate::queues::Queue;
use hdrhistogram::Histogram;
use std::time::Instant;

/// The names of a pass's histograms. End to end is from the start of the push to the end of the pop.
pub const SPANS: [&str; 3] = ["enqueue", "dequeue", "end to end"];

/// Nanoseconds, to three digits, for each of [`SPANS`].
pub type Latencies = [Histogram<u64>; 3];

pub fn run<Q: Queue>(setup: Setup<'_>) -> Result<Latencies, String> {
    let done = transfer::<Q, _>(setup, &Timed { setup, epoch: Instant::now() })?;
    check_delivery(setup.orders, done.consumers.iter().map(|work| &work.notes))?;
    // The producers' shares follow each other, so this is indexed by ID.
    let pushes = Vec::from_iter(done.producers.iter().flat_map(|work| &work.notes.calls));
    let mut histograms = SPANS.map(|_| Histogram::new(3).expect("three digits are allowed"));
    for &(id, pop) in done.consumers.iter().flat_map(|work| work.notes.entries()) {
        let push = pushes[id as usize];
        let spans = [push.end - push.start, pop.end - pop.start, pop.end.saturating_sub(push.start)];
        for (histogram, nanoseconds) in histograms.iter_mut().zip(spans) {
            histogram.record(nanoseconds).map_err(|error| error.to_string())?;
        }
    }
    Ok(histograms)
}

/// The median, in nanoseconds, of a call that does nothing. Every latency includes about this much.
pub fn clock_cost() -> u64 {
    let epoch = Instant::now();
    let mut costs = Vec::from_iter((0..10_001).map(|_| time(epoch, || ()).1).map(|call| call.end - call.start));
    *costs.select_nth_unstable(5000).1
}

/// Nanoseconds since the pass began.
#[derive(Clone, Copy)]
struct Call {
    start: u64,
    end: u64,
}

const BLANK: Call = Call { start: 1, end: 1 };

#[inline(always)]
fn time<R>(epoch: Instant, call: impl FnOnce() -> R) -> (R, Call) {
    let (start, result, end) = (Instant::now(), call(), Instant::now());
    (result, Call { start: (start - epoch).as_nanos() as u64, end: (end - epoch).as_nanos() as u64 })
}

struct Timed<'a> {
    setup: Setup<'a>,
    epoch: Instant,
}

struct Pushes<'a> {
    orders: &'a [Order],
    calls: Vec<Call>,
    next: usize,
}

impl<'a> Pass for Timed<'a> {
    type Sent = Pushes<'a>;
    type Seen = Receipts<Call>;

    fn producer(&self, index: usize) -> Self::Sent {
        let orders = self.setup.share(index);
        Pushes { orders, calls: vec![BLANK; orders.len()], next: 0 }
    }

    fn consumer(&self) -> Self::Seen {
        Receipts::new(self.setup, BLANK)
    }

    #[inline(always)]
    fn push<Q: Queue>(&self, producer: &mut Q::Producer, sent: &mut Self::Sent) -> Option<bool> {
        let order = *sent.orders.get(sent.next)?;
        let (pushed, call) = time(self.epoch, || Q::push(producer, order));
        sent.calls[sent.next] = call;
        sent.next += usize::from(pushed);
        Some(pushed)
    }

    #[inline(always)]
    fn pop<Q: Queue>(&self, consumer: &mut Q::Consumer, seen: &mut Self::Seen) -> bool {
        let (order, call) = time(self.epoch, || Q::pop(consumer));
        order.map(|order| seen.add(order, call)).is_some()
    }
}
