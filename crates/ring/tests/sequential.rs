//! On one thread, each ring answers exactly as a bounded deque does.
#![cfg(not(loom))]

use net_queue_ring::{MAX_CAPACITY, mpmc, spsc};
use std::collections::VecDeque;
use std::panic::catch_unwind;

#[test]
fn every_short_sequence_of_calls_matches_a_deque() {
    const STEPS: u32 = 7;
    for (capacity, script) in (1..=5).flat_map(|capacity| (0..4u32.pow(STEPS)).map(move |script| (capacity, script))) {
        let (mut producer, mut consumer) = spsc::channel(capacity);
        let ring = mpmc::Ring::new(capacity);
        let mut deque = VecDeque::new();
        for step in 0..STEPS {
            let call = script >> (2 * step) & 3;
            let count = if call & 2 == 0 { 1 } else { 3 };
            if call & 1 == 0 {
                let mut values = step * 3..step * 3 + count as u32;
                let fitting = count.min(capacity - deque.len());
                deque.extend(values.clone().take(fitting));
                assert_eq!(values.clone().filter(|&value| ring.push(value).is_ok()).count(), fitting);
                if count == 1 {
                    assert_eq!(producer.push(values.start).is_ok(), fitting == 1);
                } else {
                    assert_eq!(producer.push_batch(&mut values), fitting);
                    assert_eq!(values.len(), count - fitting);
                }
            } else {
                let expected = Vec::from_iter(deque.drain(..count.min(deque.len())));
                assert_eq!(Vec::from_iter((0..count).filter_map(|_| ring.pop())), expected);
                let mut seen = Vec::new();
                if count == 1 {
                    seen.extend(consumer.pop());
                } else {
                    assert_eq!(consumer.pop_batch(count, |value| seen.push(value)), expected.len());
                }
                assert_eq!(seen, expected);
            }
            assert_eq!([consumer.is_empty(), ring.is_empty()], [deque.is_empty(); 2]);
            assert_eq!(producer.is_full(), deque.len() == capacity);
        }
    }
}

#[test]
fn values_of_no_size_are_counted() {
    let (mut producer, mut consumer) = spsc::channel(3);
    assert_eq!(producer.push_batch(&mut std::iter::repeat(())), 3);
    assert_eq!(consumer.pop_batch(usize::MAX, drop), 3);
    let ring = mpmc::Ring::new(1);
    assert_eq!((ring.push(()), ring.push(()), ring.pop(), ring.pop()), (Ok(()), Err(()), Some(()), None));
}

#[test]
fn a_bad_capacity_is_named() {
    for capacity in [0, MAX_CAPACITY + 1, usize::MAX] {
        let spsc = catch_unwind(|| drop(spsc::channel::<u8>(capacity)));
        let mpmc = catch_unwind(|| drop(mpmc::Ring::<u8>::new(capacity)));
        for result in [spsc, mpmc] {
            let message = result.unwrap_err().downcast::<String>().unwrap();
            assert_eq!(*message, format!("ring capacity must be from 1 to 1073741824, got {capacity}"));
        }
    }
}
