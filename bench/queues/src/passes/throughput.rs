//! As fast as the queue goes, with no clock in the loop.

use super::{Receipts, check_delivery};
use crate::counters::Counts;
use crate::harness::{Pass, Setup, transfer};
use crate::market::Order;
use crate::queues::Queue;

pub struct Throughput {
    pub seconds: f64,
    pub full: u64,
    pub empty: u64,
    /// Summed over all threads.
    pub counts: Counts,
}

/// Sends the orders one at a time, or in batches of up to `batch`.
pub fn run<Q: Queue>(setup: Setup<'_>, batch: Option<usize>) -> Result<Throughput, String> {
    match batch {
        None => flood::<Q, false>(Flood { setup, batch: 1 }),
        Some(batch) => flood::<Q, true>(Flood { setup, batch }),
    }
}

fn flood<Q: Queue, const BATCHED: bool>(pass: Flood<'_, BATCHED>) -> Result<Throughput, String> {
    let done = transfer::<Q, _>(pass.setup, &pass)?;
    check_delivery(pass.setup.orders, done.consumers.iter().map(|work| &work.notes))?;
    let started = done.producers.iter().map(|work| work.started).min().expect("there is a producer");
    let ended = done.consumers.iter().map(|work| work.ended).max().expect("there is a consumer");
    let counts = done.producers.iter().map(|work| &work.counts).chain(done.consumers.iter().map(|work| &work.counts));
    Ok(Throughput {
        seconds: (ended - started).as_secs_f64(),
        full: done.producers.iter().map(|work| work.refusals).sum(),
        empty: done.consumers.iter().map(|work| work.refusals).sum(),
        counts: std::array::from_fn(|event| counts.clone().map(|counts| counts[event].clone()).sum()),
    })
}

struct Flood<'a, const BATCHED: bool> {
    setup: Setup<'a>,
    batch: usize,
}

impl<'a, const BATCHED: bool> Pass for Flood<'a, BATCHED> {
    type Sent = &'a [Order];
    type Seen = Receipts<()>;

    fn producer(&self, index: usize) -> Self::Sent {
        self.setup.share(index)
    }

    fn consumer(&self) -> Self::Seen {
        Receipts::new(self.setup, ())
    }

    #[inline(always)]
    fn push<Q: Queue>(&self, producer: &mut Q::Producer, left: &mut Self::Sent) -> Option<bool> {
        let (first, rest) = left.split_first()?;
        if BATCHED {
            let pushed = Q::push_batch(producer, &left[..self.batch.min(left.len())]);
            *left = &left[pushed..];
            return Some(pushed > 0);
        }
        let pushed = Q::push(producer, *first);
        if pushed {
            *left = rest;
        }
        Some(pushed)
    }

    #[inline(always)]
    fn pop<Q: Queue>(&self, consumer: &mut Q::Consumer, seen: &mut Self::Seen) -> bool {
        if BATCHED {
            Q::pop_batch(consumer, self.batch, |order| seen.add(order, ())) > 0
        } else {
            Q::pop(consumer).map(|order| seen.add(order, ())).is_some()
        }
    }
}
