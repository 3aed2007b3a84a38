//! Every value is dropped exactly once, wherever it is when its ring goes.
#![cfg(not(loom))]

use net_queue_ring::{mpmc, spsc};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Debug, Default)]
struct Log(RefCell<Vec<usize>>);

#[derive(Debug)]
struct Tracked<'a>(usize, &'a Log);

impl Drop for Tracked<'_> {
    fn drop(&mut self) {
        self.1.0.borrow_mut().push(self.0);
    }
}

impl Log {
    #[track_caller]
    fn assert_dropped(&self, count: usize) {
        assert_eq!(*self.0.borrow(), Vec::from_iter(0..count));
    }
}

/// Each capacity, with the first remaining value in each slot, at each level of filling.
fn shapes() -> impl Iterator<Item = (usize, usize, usize)> {
    (1..=5).flat_map(|capacity| (0..9).flat_map(move |passed| (0..=capacity).map(move |left| (capacity, passed, left))))
}

#[test]
fn spsc_drops_the_rest_with_its_last_end() {
    for ((capacity, passed, left), producer_first) in shapes().flat_map(|shape| [(shape, true), (shape, false)]) {
        let log = Log::default();
        let (mut producer, mut consumer) = spsc::channel(capacity);
        for id in 0..passed + left {
            producer.push(Tracked(id, &log)).unwrap();
            if id < passed {
                consumer.pop().unwrap();
            }
        }
        let last = if producer_first {
            (None, Some(consumer), drop(producer))
        } else {
            (Some(producer), None, drop(consumer))
        };
        log.assert_dropped(passed);
        drop(last);
        log.assert_dropped(passed + left);
    }
}

#[test]
fn mpmc_drops_the_rest_with_the_ring() {
    for (capacity, passed, left) in shapes() {
        let log = Log::default();
        let ring = mpmc::Ring::new(capacity);
        for id in 0..passed + left {
            ring.push(Tracked(id, &log)).unwrap();
            if id < passed {
                ring.pop().unwrap();
            }
        }
        log.assert_dropped(passed);
        drop(ring);
        log.assert_dropped(passed + left);
    }
}

#[test]
fn a_refused_value_comes_back_undropped() {
    let log = Log::default();
    let (mut producer, _consumer) = spsc::channel(1);
    let ring = mpmc::Ring::new(1);
    producer.push(Tracked(0, &log)).unwrap();
    ring.push(Tracked(1, &log)).unwrap();
    let refused = ring.push(producer.push(Tracked(2, &log)).unwrap_err()).unwrap_err();
    assert_eq!(refused.0, 2);
    log.assert_dropped(0);
}

#[test]
fn a_panic_inside_a_batch_keeps_what_was_done() {
    let log = Log::default();
    let (mut producer, mut consumer) = spsc::channel(8);
    let mut values = (0..).map(|id| if id < 5 { Tracked(id, &log) } else { panic!("the iterator fails") });
    catch_unwind(AssertUnwindSafe(|| producer.push_batch(&mut values))).unwrap_err();
    log.assert_dropped(0);

    catch_unwind(AssertUnwindSafe(|| consumer.pop_batch(8, |value| assert!(value.0 < 2)))).unwrap_err();
    log.assert_dropped(3);
    assert_eq!(consumer.pop().unwrap().0, 3);
    drop((producer, consumer));
    log.assert_dropped(5);
}
