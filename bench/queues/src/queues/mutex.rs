//! A bounded deque behind the standard mutex. It cannot reorder, so any disorder that it shows is the scheduler's.

use super::{Contender, Queue, Role, shared};
use crate::{market::Order, options::Threads};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

pub fn contender() -> Contender {
    Contender { role: Role::Control, ..Contender::of::<Locked>() }
}

struct Locked;

impl Queue for Locked {
    const NAME: &str = "mutex";
    type Producer = Arc<(Mutex<VecDeque<Order>>, usize)>;
    type Consumer = Self::Producer;

    fn open(capacity: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        shared(Arc::new((Mutex::new(VecDeque::with_capacity(capacity)), capacity)), threads)
    }

    #[inline]
    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        let (deque, capacity) = &**producer;
        let mut deque = deque.lock().unwrap();
        (deque.len() < *capacity).then(|| deque.push_back(order)).is_some()
    }

    #[inline]
    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.0.lock().unwrap().pop_front()
    }
}
