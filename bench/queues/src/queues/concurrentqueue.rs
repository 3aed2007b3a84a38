//! moodycamel's ConcurrentQueue, through `native/concurrentqueue.cpp`.

use super::Contender;

const NAME: &str = "concurrentqueue";

pub fn contender() -> Contender {
    #[cfg(concurrentqueue)]
    return Contender::of::<installed::End>();
    #[cfg(not(concurrentqueue))]
    Contender::absent(NAME, "install libconcurrentqueue-dev")
}

#[cfg(concurrentqueue)]
mod installed {
    use crate::queues::Queue;
    use crate::queues::foreign::{Foreign, popped};
    use crate::{market::Order, options::Threads};
    use std::ffi::c_void;

    unsafe extern "C" {
        fn lab_cq_new(capacity: usize, producers: usize, consumers: usize) -> *mut c_void;
        fn lab_cq_free(queue: *mut c_void);
        fn lab_cq_producer(queue: *mut c_void, index: usize) -> *mut c_void;
        fn lab_cq_consumer(queue: *mut c_void, index: usize) -> *mut c_void;
        fn lab_cq_push(queue: *mut c_void, token: *mut c_void, order: &Order) -> bool;
        fn lab_cq_pop(queue: *mut c_void, token: *mut c_void, order: *mut Order) -> bool;
    }

    pub struct End {
        foreign: Foreign,
        token: *mut c_void,
    }

    // SAFETY: a token may move between threads, and each end has its own.
    unsafe impl Send for End {}

    impl Queue for End {
        const NAME: &str = super::NAME;
        const NOTE: &str = "C++, not inlined; a queue for each producer";
        type Producer = Self;
        type Consumer = Self;

        fn open(capacity: usize, Threads { producers, consumers }: Threads) -> (Vec<Self>, Vec<Self>) {
            // SAFETY: the two functions are a pair.
            let foreign = unsafe { Foreign::new(lab_cq_new(capacity, producers, consumers), lab_cq_free) };
            let ends = |count, token: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void| {
                // SAFETY: the queue was made with this many tokens.
                let tokens = (0..count).map(|index| unsafe { token(foreign.queue, index) });
                tokens.map(|token| Self { foreign: foreign.clone(), token }).collect()
            };
            (ends(producers, lab_cq_producer), ends(consumers, lab_cq_consumer))
        }

        #[inline]
        fn push(producer: &mut Self, order: Order) -> bool {
            // SAFETY: the queue is alive, and the harness pushes only through the ends with a producer's token.
            unsafe { lab_cq_push(producer.foreign.queue, producer.token, &order) }
        }

        #[inline]
        fn pop(consumer: &mut Self) -> Option<Order> {
            // SAFETY: as in `push`, with a consumer's token. A pop that succeeds writes the order.
            unsafe { popped(|order| lab_cq_pop(consumer.foreign.queue, consumer.token, order)) }
        }
    }
}
