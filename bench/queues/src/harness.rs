//! Runs one [`Pass`] through one [`Queue`]. Every queue gets the same threads, the same loop and the same pauses.

use crate::counters::{Counters, Counts};
use crate::market::Order;
use crate::options::Threads;
use crate::queues::Queue;
use crate::threads::{Countdown, Pace, join_all, pin};
use net_queue_ring::CachePadded;
use std::time::{Duration, Instant};

/// A queue that refuses a producer for this long is broken.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub orders: &'a [Order],
    pub threads: Threads,
    pub capacity: usize,
}

impl<'a> Setup<'a> {
    /// The run of orders that falls to one producer.
    pub fn share(&self, producer: usize) -> &'a [Order] {
        let boundary = |producer| self.orders.len() * producer / self.threads.producers;
        &self.orders[boundary(producer)..boundary(producer + 1)]
    }
}

/// What the threads do with a queue, and what they write down about it.
pub trait Pass: Sync {
    type Sent: Send;
    type Seen: Send;

    /// Prepares a producer's notes, before the clock starts.
    fn producer(&self, index: usize) -> Self::Sent;
    /// Prepares a consumer's notes, before the clock starts.
    fn consumer(&self) -> Self::Seen;
    /// Makes one attempt and says whether it succeeded, or `None` when there is nothing left to send.
    fn push<Q: Queue>(&self, producer: &mut Q::Producer, sent: &mut Self::Sent) -> Option<bool>;
    /// Makes one attempt and says whether it succeeded.
    fn pop<Q: Queue>(&self, consumer: &mut Q::Consumer, seen: &mut Self::Seen) -> bool;
}

/// What one thread did.
pub struct Work<Notes> {
    pub notes: Notes,
    /// Attempts that found the queue full, or empty.
    pub refusals: u64,
    pub started: Instant,
    pub ended: Instant,
    pub counts: Counts,
}

pub struct Transfer<P: Pass> {
    pub producers: Vec<Work<P::Sent>>,
    pub consumers: Vec<Work<P::Seen>>,
}

pub fn transfer<Q: Queue, P: Pass>(setup: Setup<'_>, pass: &P) -> Result<Transfer<P>, String> {
    let threads = setup.threads;
    let (producers, consumers) = Q::open(setup.capacity, threads);
    assert_eq!(
        [producers.len(), consumers.len()],
        [threads.producers, threads.consumers],
        "{} gave other ends",
        Q::NAME
    );
    let pace = Pace::of(threads.total());
    let start = &Countdown::new(threads.total());
    let sending = &CachePadded::new(Countdown::new(threads.producers));
    std::thread::scope(|scope| {
        let producers = Vec::from_iter(producers.into_iter().enumerate().map(|(index, producer)| {
            scope.spawn(move || {
                pin(index, threads.total());
                let _leaving = sending.on_leaving();
                measure(start, pass.producer(index), |sent| produce::<Q, P>(pass, producer, sent, pace))
            })
        }));
        let consumers = Vec::from_iter(consumers.into_iter().enumerate().map(|(index, consumer)| {
            scope.spawn(move || {
                pin(threads.producers + index, threads.total());
                measure(start, pass.consumer(), |seen| consume::<Q, P>(pass, consumer, seen, pace, sending))
            })
        }));
        let (producers, consumers) = (join_all(producers), join_all(consumers));
        Ok(Transfer { consumers: consumers?, producers: producers? })
    })
}

fn measure<Notes>(start: &Countdown, notes: Notes, body: impl FnOnce(Notes) -> (Notes, u64)) -> Work<Notes> {
    let mut counters = Counters::open();
    start.meet();
    counters.start();
    let started = Instant::now();
    let (notes, refusals) = body(notes);
    Work { notes, refusals, started, ended: Instant::now(), counts: counters.read() }
}

// Never inlined, so that a profile shows each queue's two loops by name.
#[inline(never)]
fn produce<Q: Queue, P: Pass>(pass: &P, mut end: Q::Producer, mut sent: P::Sent, pace: Pace) -> (P::Sent, u64) {
    let mut refusals = 0;
    loop {
        let mut wait = None;
        loop {
            match pass.push::<Q>(&mut end, &mut sent) {
                None => return (sent, refusals),
                Some(true) => break,
                Some(false) => refusals += 1,
            }
            let waited = wait.get_or_insert_with(|| pace.wait()).pause();
            assert!(waited < PATIENCE, "the queue stayed full for {PATIENCE:?}");
        }
    }
}

#[inline(never)]
fn consume<Q: Queue, P: Pass>(
    pass: &P,
    mut end: Q::Consumer,
    mut seen: P::Seen,
    pace: Pace,
    sending: &Countdown,
) -> (P::Seen, u64) {
    let mut refusals = 0;
    loop {
        let (mut wait, mut all_sent) = (None, false);
        while !pass.pop::<Q>(&mut end, &mut seen) {
            // Only an attempt that began after the last push shows that nothing more will come.
            if all_sent {
                return (seen, refusals);
            }
            refusals += 1;
            all_sent = sending.is_over();
            wait.get_or_insert_with(|| pace.wait()).pause();
        }
    }
}
