//! A queue that shuffles on purpose, to show what the order and exchange scenarios make of one.

use super::{Contender, Queue, Role};
use crate::{market::Order, options::Threads};
use crossbeam_queue::SegQueue;
use std::sync::Arc;

/// Each producer holds this many orders back, and lets them go in random order.
const HAND: usize = 64;

pub fn contender() -> Contender {
    Contender { role: Role::Saboteur, ..Contender::of::<Shuffler>() }
}

struct Shuffler {
    hand: Vec<Order>,
    random: fastrand::Rng,
    queue: Arc<SegQueue<Order>>,
}

impl Shuffler {
    fn deal(&mut self) {
        self.random.shuffle(&mut self.hand);
        self.hand.drain(..).for_each(|order| self.queue.push(order));
    }
}

impl Drop for Shuffler {
    fn drop(&mut self) {
        self.deal();
    }
}

impl Queue for Shuffler {
    const NAME: &str = "shuffled";
    const NOTE: &str = "shuffles on purpose";
    type Producer = Self;
    type Consumer = Arc<SegQueue<Order>>;

    fn open(_: usize, threads: Threads) -> (Vec<Self>, Vec<Self::Consumer>) {
        let queue = Arc::new(SegQueue::new());
        let producer = |seed| Self { hand: Vec::new(), random: fastrand::Rng::with_seed(seed), queue: queue.clone() };
        ((0..threads.producers as u64).map(producer).collect(), vec![queue; threads.consumers])
    }

    fn push(producer: &mut Self, order: Order) -> bool {
        producer.hand.push(order);
        if producer.hand.len() == HAND {
            producer.deal();
        }
        true
    }

    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.pop()
    }
}
