//! The contenders. To add one, implement [`Queue`] in a file here and name that file in the list below.

use crate::disorder::Arrival;
use crate::harness::Setup;
use crate::market::Order;
use crate::options::Threads;
use crate::passes::{latency, sequence, throughput};

/// Declares each file as a module, and lists the `contender()` that it defines.
macro_rules! contenders {
    ($($file:ident,)*) => {
        $(mod $file;)*

        pub fn all() -> Vec<Contender> {
            vec![$($file::contender()),*]
        }
    };
}

contenders! {
    spsc,
    rtrb,
    readerwriterqueue,
    mpmc,
    array_queue,
    seg_queue,
    concurrentqueue,
    atomic_queue,
    channel,
    mutex,
    shuffled,
}

#[cfg(any(atomic_queue, concurrentqueue, readerwriterqueue))]
mod foreign;

/// A queue as the lab drives it. Each thread owns one end.
pub trait Queue {
    /// Its name on the command line and in the report.
    const NAME: &str;
    /// What the reader of its figures should know.
    const NOTE: &str = "";
    /// Whether it takes only one producer and one consumer.
    const SPSC: bool = false;
    /// Whether it has its own [`push_batch`](Self::push_batch) and [`pop_batch`](Self::pop_batch).
    const BATCHES: bool = false;

    type Producer: Send;
    type Consumer: Send;

    /// Makes an empty queue, and an end for each thread. A producer is dropped when it has sent all its orders.
    fn open(capacity: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>);
    /// False if the queue is full.
    fn push(producer: &mut Self::Producer, order: Order) -> bool;
    fn pop(consumer: &mut Self::Consumer) -> Option<Order>;

    /// Pushes as many of the first orders as fit, and returns how many.
    fn push_batch(producer: &mut Self::Producer, orders: &[Order]) -> usize {
        orders.iter().take_while(|order| Self::push(producer, **order)).count()
    }

    /// Pops up to `most` orders, and returns how many.
    fn pop_batch(consumer: &mut Self::Consumer, most: usize, each: impl FnMut(Order)) -> usize {
        (0..most).map_while(|_| Self::pop(consumer)).map(each).count()
    }
}

/// The ends of a queue whose threads all use clones of one handle.
pub fn shared<Handle: Clone>(handle: Handle, threads: Threads) -> (Vec<Handle>, Vec<Handle>) {
    (vec![handle.clone(); threads.producers], vec![handle; threads.consumers])
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Rival,
    /// Keeps order beyond doubt. The order and exchange scenarios always run it.
    Control,
    /// Breaks order on purpose. The stress scenario runs it only when it is named.
    Saboteur,
}

/// A [`Queue`] with its type erased. The passes are compiled for each queue, so no call into it is indirect.
pub struct Contender {
    pub name: &'static str,
    pub note: &'static str,
    pub role: Role,
    pub spsc: bool,
    pub batches: bool,
    /// Or how to get it built in.
    pub passes: Result<Passes, &'static str>,
}

pub struct Passes {
    pub throughput: fn(Setup<'_>, Option<usize>) -> Result<throughput::Throughput, String>,
    pub latency: fn(Setup<'_>) -> Result<latency::Latencies, String>,
    pub sequence: fn(Setup<'_>) -> Result<Vec<Arrival>, String>,
}

impl Contender {
    pub fn of<Q: Queue>() -> Self {
        let passes =
            Ok(Passes { throughput: throughput::run::<Q>, latency: latency::run::<Q>, sequence: sequence::run::<Q> });
        Self { name: Q::NAME, note: Q::NOTE, role: Role::Rival, spsc: Q::SPSC, batches: Q::BATCHES, passes }
    }

    pub fn absent(name: &'static str, advice: &'static str) -> Self {
        Self { name, note: "", role: Role::Rival, spsc: false, batches: false, passes: Err(advice) }
    }

    pub fn fits(&self, threads: Threads) -> bool {
        !self.spsc || threads == Threads::PAIR
    }
}
