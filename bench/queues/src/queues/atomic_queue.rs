//! atomic_queue, the ticket-based contender, through `native/atomic_queue.cpp`.

use super::Contender;

const NAME: &str = "atomic-queue";

pub fn contender() -> Contender {
    #[cfg(atomic_queue)]
    return Contender::of::<installed::AtomicQueue>();
    #[cfg(not(atomic_queue))]
    Contender::absent(NAME, "install libatomic-queue-dev")
}

#[cfg(atomic_queue)]
mod installed {
    use crate::queues::foreign::{Foreign, popped};
    use crate::queues::{Queue, shared};
    use crate::{market::Order, options::Threads};
    use std::ffi::c_void;

    unsafe extern "C" {
        fn lab_aq_new(capacity: usize) -> *mut c_void;
        fn lab_aq_free(queue: *mut c_void);
        fn lab_aq_push(queue: *mut c_void, order: &Order) -> bool;
        fn lab_aq_pop(queue: *mut c_void, order: *mut Order) -> bool;
    }

    pub struct AtomicQueue;

    impl Queue for AtomicQueue {
        const NAME: &str = super::NAME;
        const NOTE: &str = "C++, not inlined; tickets; holds a power of two, and at least 4096";
        type Producer = Foreign;
        type Consumer = Foreign;

        fn open(capacity: usize, threads: Threads) -> (Vec<Foreign>, Vec<Foreign>) {
            // SAFETY: the two functions are a pair.
            shared(unsafe { Foreign::new(lab_aq_new(capacity), lab_aq_free) }, threads)
        }

        #[inline]
        fn push(producer: &mut Foreign, order: Order) -> bool {
            // SAFETY: the queue is alive, and takes any number of producers.
            unsafe { lab_aq_push(producer.queue, &order) }
        }

        #[inline]
        fn pop(consumer: &mut Foreign) -> Option<Order> {
            // SAFETY: the queue is alive and takes any number of consumers, and a pop that succeeds writes the order.
            unsafe { popped(|order| lab_aq_pop(consumer.queue, order)) }
        }
    }
}
