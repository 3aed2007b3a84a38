//! crossbeam's bounded channel, through its blocking calls. A pop fails only once every producer is gone.

use super::{Contender, Queue};
use crate::{market::Order, options::Threads};

pub fn contender() -> Contender {
    Contender::of::<Channel>()
}

struct Channel;

impl Queue for Channel {
    const NAME: &str = "channel";
    const NOTE: &str = "waits inside its calls";
    type Producer = crossbeam_channel::Sender<Order>;
    type Consumer = crossbeam_channel::Receiver<Order>;

    fn open(capacity: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        (vec![sender; threads.producers], vec![receiver; threads.consumers])
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        producer.send(order).expect("a consumer is left");
        true
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.recv().ok()
    }
}
