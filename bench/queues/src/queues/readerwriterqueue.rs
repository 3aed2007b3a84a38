//! moodycamel's ReaderWriterQueue, through `native/readerwriterqueue.cpp`.

use super::Contender;

const NAME: &str = "readerwriterqueue";

pub fn contender() -> Contender {
    #[cfg(readerwriterqueue)]
    return Contender::of::<installed::ReaderWriterQueue>();
    #[cfg(not(readerwriterqueue))]
    Contender { spsc: true, ..Contender::absent(NAME, "install libreaderwriterqueue-dev") }
}

#[cfg(readerwriterqueue)]
mod installed {
    use crate::queues::foreign::{Foreign, popped};
    use crate::queues::{Queue, shared};
    use crate::{market::Order, options::Threads};
    use std::ffi::c_void;

    unsafe extern "C" {
        fn lab_rwq_new(capacity: usize) -> *mut c_void;
        fn lab_rwq_free(queue: *mut c_void);
        fn lab_rwq_push(queue: *mut c_void, order: &Order) -> bool;
        fn lab_rwq_pop(queue: *mut c_void, order: *mut Order) -> bool;
    }

    pub struct ReaderWriterQueue;

    impl Queue for ReaderWriterQueue {
        const NAME: &str = super::NAME;
        const NOTE: &str = "C++, not inlined; rounds its capacity up";
        const SPSC: bool = true;
        type Producer = Foreign;
        type Consumer = Foreign;

        fn open(capacity: usize, _: Threads) -> (Vec<Foreign>, Vec<Foreign>) {
            // SAFETY: the two functions are a pair.
            shared(unsafe { Foreign::new(lab_rwq_new(capacity), lab_rwq_free) }, Threads::PAIR)
        }

        #[inline]
        fn push(producer: &mut Foreign, order: Order) -> bool {
            // SAFETY: the queue is alive, and `open` makes one producer.
            unsafe { lab_rwq_push(producer.queue, &order) }
        }

        #[inline]
        fn pop(consumer: &mut Foreign) -> Option<Order> {
            // SAFETY: the queue is alive, `open` makes one consumer, and a pop that succeeds writes the order.
            unsafe { popped(|order| lab_rwq_pop(consumer.queue, order)) }
        }
    }
}
