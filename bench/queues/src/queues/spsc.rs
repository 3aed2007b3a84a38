//! Our SPSC ring.

use super::{Contender, Queue};
use crate::{market::Order, options::Threads};
use net_queue_ring::spsc;

pub fn contender() -> Contender {
    Contender::of::<Spsc>()
}

struct Spsc;

impl Queue for Spsc {
    const NAME: &str = "spsc";
    const SPSC: bool = true;
    const BATCHES: bool = true;
    type Producer = spsc::Producer<Order>;
    type Consumer = spsc::Consumer<Order>;

    fn open(capacity: usize, _: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        let (producer, consumer) = spsc::channel(capacity);
        (vec![producer], vec![consumer])
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        producer.push(order).is_ok()
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.pop()
    }

    #[inline]
    fn push_batch(producer: &mut Self::Producer, orders: &[Order]) -> usize {
        producer.push_batch(&mut orders.iter().copied())
    }

    #[inline]
    fn pop_batch(consumer: &mut Self::Consumer, most: usize, each: impl FnMut(Order)) -> usize {
        consumer.pop_batch(most, each)
    }
}
