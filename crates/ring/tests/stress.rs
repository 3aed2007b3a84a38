//! Real threads and boxed values, so that a slot read twice is a double free. `NET_QUEUE_SOAK=1` runs 100 times longer.
#![cfg(not(loom))]

use net_queue_ring::{Doorbell, mpmc, spsc};
use std::sync::atomic::{
    AtomicBool, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use std::thread::{scope, yield_now};

/// A small ring switches threads for nearly every value, so it gets fewer of them.
fn traffic(capacity: usize) -> usize {
    let scale = if std::env::var("NET_QUEUE_SOAK").is_ok_and(|soak| soak == "1") { 100 } else { 1 };
    (capacity * 100).min(100_000) * scale
}

#[test]
fn spsc_keeps_order_with_single_values_and_batches_mixed() {
    for capacity in [1, 3, 64, 1000] {
        let count = traffic(capacity);
        let (mut producer, mut consumer) = spsc::channel(capacity);
        let (filled, emptied) = (Doorbell::new(), Doorbell::new());
        scope(|scope| {
            scope.spawn(|| {
                let mut values = (0..count).map(Box::new);
                while values.len() > 0 {
                    emptied.wait(|| (!producer.is_full()).then_some(()));
                    match values.len() % 7 {
                        0..3 => producer.push(values.next().unwrap()).unwrap(),
                        size => assert_ne!(producer.push_batch(&mut values.by_ref().take(size)), 0),
                    }
                    filled.ring();
                }
            });
            let mut seen = Vec::new();
            while seen.len() < count {
                filled.wait(|| (!consumer.is_empty()).then_some(()));
                match seen.len() % 5 {
                    0..2 => seen.push(*consumer.pop().unwrap()),
                    size => assert_ne!(consumer.pop_batch(size * 3, |value| seen.push(*value)), 0),
                }
                emptied.ring();
            }
            assert!(seen.into_iter().eq(0..count));
        });
        assert_eq!(consumer.pop(), None);
    }
}

#[test]
fn mpmc_delivers_each_value_once_and_in_its_producers_order() {
    for (producers, consumers, capacity) in [(1, 1, 1), (3, 3, 2), (4, 1, 7), (1, 4, 64), (4, 4, 500)] {
        let each = traffic(capacity);
        let ring = mpmc::Ring::new(capacity);
        let (filled, emptied) = (Doorbell::new(), Doorbell::new());
        let claimed = AtomicUsize::new(0);
        let produce = |producer| {
            for number in 0..each {
                emptied.wait(|| ring.push(Box::new((producer, number))).ok());
                filled.ring();
            }
        };
        let consume = || {
            let mut seen = Vec::new();
            while claimed.fetch_add(1, Relaxed) < producers * each {
                seen.push(*filled.wait(|| ring.pop()));
                emptied.ring();
            }
            seen
        };
        let logs: Vec<_> = scope(|scope| {
            (0..producers).for_each(|producer| drop(scope.spawn(move || produce(producer))));
            let threads = Vec::from_iter((0..consumers).map(|_| scope.spawn(consume)));
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        for log in &logs {
            assert!((0..producers).all(|producer| log.iter().filter(|value| value.0 == producer).is_sorted()));
        }
        let mut all = logs.concat();
        all.sort_unstable();
        assert!(
            all.into_iter().eq((0..producers).flat_map(|producer| (0..each).map(move |number| (producer, number))))
        );
    }
}

#[test]
fn mpmc_as_a_pool_is_never_falsely_empty_or_full() {
    const THREADS: usize = 4;
    let ring = mpmc::Ring::new(THREADS);
    (0..THREADS).for_each(|value| ring.push(Box::new(value)).unwrap());
    scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (0..traffic(200)).for_each(|_| ring.push(ring.pop().unwrap()).unwrap()));
        }
    });
    let mut left = Vec::from_iter(std::iter::from_fn(|| ring.pop().map(|value| *value)));
    left.sort_unstable();
    assert_eq!(left, [0, 1, 2, 3]);
}

#[test]
fn waiting_threads_stop_trying_and_one_ring_wakes_them_all() {
    // Seven spins, four yields, and the attempt made just before parking.
    const ATTEMPTS_BEFORE_PARKING: usize = 12;
    let (bell, open, attempts) = (Doorbell::new(), AtomicBool::new(false), AtomicUsize::new(0));
    let attempt = || {
        let is_open = open.load(Relaxed);
        attempts.fetch_add(1, Release);
        is_open.then_some(())
    };
    scope(|scope| {
        (0..3).for_each(|_| drop(scope.spawn(|| bell.wait(attempt))));
        // Acquire: pairs with the count above, so the attempts counted here all saw the door closed.
        while attempts.load(Acquire) < 3 * ATTEMPTS_BEFORE_PARKING {
            yield_now();
        }
        open.store(true, Relaxed);
        bell.ring();
    });
    assert_eq!(attempts.into_inner(), 3 * (ATTEMPTS_BEFORE_PARKING + 1));
}
