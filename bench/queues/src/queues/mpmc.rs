//! Our MPMC ring.

use super::{Contender, Queue, shared};
use crate::{market::Order, options::Threads};
use net_queue_ring::mpmc::Ring;
use std::sync::Arc;

pub fn contender() -> Contender {
    Contender::of::<Mpmc>()
}

struct Mpmc;

impl Queue for Mpmc {
    const NAME: &str = "mpmc";
    type Producer = Arc<Ring<Order>>;
    type Consumer = Self::Producer;

    fn open(capacity: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        shared(Arc::new(Ring::new(capacity)), threads)
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        producer.push(order).is_ok()
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.pop()
    }
}
