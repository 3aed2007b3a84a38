//! rtrb, with its slice and chunk calls for batches.

use super::{Contender, Queue};
use crate::{market::Order, options::Threads};

pub fn contender() -> Contender {
    Contender::of::<Rtrb>()
}

struct Rtrb;

impl Queue for Rtrb {
    const NAME: &str = "rtrb";
    const SPSC: bool = true;
    const BATCHES: bool = true;
    type Producer = rtrb::Producer<Order>;
    type Consumer = rtrb::Consumer<Order>;

    fn open(capacity: usize, _: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        let (producer, consumer) = rtrb::RingBuffer::new(capacity);
        (vec![producer], vec![consumer])
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        producer.push(order).is_ok()
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.pop().ok()
    }

    #[inline]
    fn push_batch(producer: &mut Self::Producer, orders: &[Order]) -> usize {
        producer.push_partial_slice(orders).0.len()
    }

    #[inline]
    fn pop_batch(consumer: &mut Self::Consumer, most: usize, each: impl FnMut(Order)) -> usize {
        let count = if consumer.cached_slots() >= most { most } else { consumer.slots().min(most) };
        if count > 0 {
            let chunk = consumer.read_chunk(count).expect("that many are there");
            let (first, second) = chunk.as_slices();
            first.iter().chain(second).copied().for_each(each);
            chunk.commit_all();
        }
        count
    }
}
