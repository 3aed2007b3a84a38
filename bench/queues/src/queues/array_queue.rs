//! crossbeam's bounded queue.

use super::{Contender, Queue, shared};
use crate::{market::Order, options::Threads};
use std::sync::Arc;

pub fn contender() -> Contender {
    Contender::of::<ArrayQueue>()
}

struct ArrayQueue;

impl Queue for ArrayQueue {
    const NAME: &str = "array-queue";
    type Producer = Arc<crossbeam_queue::ArrayQueue<Order>>;
    type Consumer = Self::Producer;

    fn open(capacity: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        shared(Arc::new(crossbeam_queue::ArrayQueue::new(capacity)), threads)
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
