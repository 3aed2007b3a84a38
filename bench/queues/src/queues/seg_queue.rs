//! crossbeam's unbounded queue.

use super::{Contender, Queue, shared};
use crate::{market::Order, options::Threads};
use std::sync::Arc;

pub fn contender() -> Contender {
    Contender::of::<SegQueue>()
}

struct SegQueue;

impl Queue for SegQueue {
    const NAME: &str = "seg-queue";
    const NOTE: &str = "unbounded";
    type Producer = Arc<crossbeam_queue::SegQueue<Order>>;
    type Consumer = Self::Producer;

    fn open(_: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        shared(Arc::default(), threads)
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        producer.push(order);
        true
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.pop()
    }
}
