//! Loom models of the rings. `node scripts/loom.mjs` runs them, and then each line of `weakenings.txt`.
//!
//! Every ring here is smaller than its traffic, so that slots are reused and both directions of hand-over are checked.
#![cfg(loom)]

#[path = "loom/bytes.rs"]
mod bytes;
#[path = "shared/models.rs"]
mod shared;

use loom::sync::Arc;
use loom::thread::{spawn, yield_now};
use net_queue_ring::{Doorbell, mpmc, spsc};

/// Explores the runs with at most three preemptions, unless `LOOM_MAX_PREEMPTIONS` says otherwise.
fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(body);
}

fn retry<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    loop {
        match attempt() {
            Some(result) => return result,
            None => yield_now(),
        }
    }
}

#[test]
fn spsc_hands_over_single_values() {
    model(|| {
        let (mut producer, mut consumer) = spsc::channel(2);
        let sender = spawn(move || (0..3).for_each(|value| retry(|| producer.push(value).ok())));
        for value in 0..3 {
            assert_eq!(retry(|| consumer.pop()), value);
        }
        sender.join().unwrap();
        assert!(consumer.is_empty());
    });
}

#[test]
fn spsc_hands_over_batches() {
    model(|| {
        let (mut producer, mut consumer) = spsc::channel(2);
        let sender = spawn(move || {
            let mut values = 0..4;
            retry(|| {
                producer.push_batch(&mut values);
                values.is_empty().then_some(())
            });
        });
        let mut seen = Vec::new();
        retry(|| {
            consumer.pop_batch(2, |value| seen.push(value));
            (seen.len() == 4).then_some(())
        });
        sender.join().unwrap();
        assert_eq!(seen, [0, 1, 2, 3]);
    });
}

#[test]
fn spsc_drops_what_is_left_whichever_end_goes_last() {
    model(|| {
        let token = std::sync::Arc::new(());
        let (mut producer, mut consumer) = spsc::channel(2);
        let values = [token.clone(), token.clone()];
        let sender = spawn(move || values.into_iter().for_each(|value| producer.push(value).unwrap()));
        consumer.pop();
        drop(consumer);
        sender.join().unwrap();
        assert_eq!(std::sync::Arc::strong_count(&token), 1);
    });
}

#[test]
fn mpmc_reuses_a_slot() {
    model(|| {
        let ring = Arc::new(mpmc::Ring::new(1));
        let shared = ring.clone();
        let sender = spawn(move || (0..2).for_each(|value| retry(|| shared.push(value).ok())));
        for value in 0..2 {
            assert_eq!(retry(|| ring.pop()), value);
        }
        sender.join().unwrap();
    });
}

#[test]
fn mpmc_is_never_empty_after_a_push_of_ones_own() {
    model(|| {
        let ring = Arc::new(mpmc::Ring::new(2));
        let trade = |ring: &mpmc::Ring<u8>, value| {
            ring.push(value).unwrap();
            ring.pop().unwrap()
        };
        let shared = ring.clone();
        let other = spawn(move || trade(&shared, 1));
        assert_eq!(trade(&ring, 2) + other.join().unwrap(), 3);
        assert_eq!(ring.pop(), None);
    });
}

#[test]
fn mpmc_is_never_full_after_a_pop_of_ones_own() {
    model(|| {
        let ring = Arc::new(mpmc::Ring::new(2));
        ring.push(1).unwrap();
        ring.push(2).unwrap();
        let rotate = |ring: &mpmc::Ring<u8>| ring.push(ring.pop().unwrap()).unwrap();
        let shared = ring.clone();
        let other = spawn(move || rotate(&shared));
        rotate(&ring);
        other.join().unwrap();
        assert_eq!(ring.pop().unwrap() + ring.pop().unwrap(), 3);
    });
}

#[test]
fn doorbell_loses_no_wake_up() {
    model(|| {
        let (mut producer, mut consumer) = spsc::channel(2);
        let filled = Arc::new(Doorbell::new());
        let bell = filled.clone();
        let sender = spawn(move || {
            for value in 0..2 {
                producer.push(value).unwrap();
                bell.ring();
            }
        });
        for value in 0..2 {
            assert_eq!(filled.wait(|| consumer.pop()), value);
        }
        sender.join().unwrap();
    });
}
