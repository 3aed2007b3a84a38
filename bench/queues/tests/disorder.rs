//! The measures of disorder, on sequences worked out by hand and against their definitions.

use queue_lab::disorder::{Arrival, Disorder, WINDOW};

/// One producer and one consumer, whose calls overlap nothing on their own side.
fn alone(ids: impl IntoIterator<Item = u32>) -> Vec<Arrival> {
    let arrival = |(id, place)| Arrival { id, producer: 0, consumer: 0, pushed_before: id + 1, popped_after: place };
    ids.into_iter().zip(0..).map(arrival).collect()
}

#[test]
fn a_sequence_in_order_has_none() {
    let disorder = Disorder::of(&alone(0..3000));
    assert_eq!(disorder, Disorder::default());
    assert_eq!(disorder.verdict(), "in order");
}

#[test]
fn one_order_that_jumps_three_places() {
    let disorder = Disorder::of(&alone([0, 4, 1, 2, 3, 5]));
    let expected = Disorder {
        mismatches: 4,
        first_mismatch: Some(1),
        inversions: 3,
        mean_displacement: 1.0,
        max_displacement: 3,
        worst_window: Some(0),
        worst_window_displacement: 1.0,
        violations: 3,
        overtakes: 1,
    };
    assert_eq!(disorder, expected);
    assert_eq!(disorder.verdict(), "REORDERS a producer's own orders");
}

#[test]
fn the_worst_window_is_the_first_that_covers_the_worst_damage() {
    let mut ids = Vec::from_iter(0..5000);
    ids.swap(10, 11);
    ids.swap(3000, 3400);
    let disorder = Disorder::of(&alone(ids));
    assert_eq!((disorder.worst_window, disorder.worst_window_displacement), (Some(3401 - WINDOW), 0.8));
}

#[test]
fn a_swap_between_producers_is_jitter_only_if_calls_overlapped() {
    let verdict = |pushed_before, popped_after| {
        let early = Arrival { id: 1, producer: 1, consumer: 1, pushed_before: 2, popped_after: 0 };
        Disorder::of(&[early, Arrival { id: 0, producer: 0, consumer: 0, pushed_before, popped_after }]).verdict()
    };
    assert_eq!(verdict(2, 1), "scheduling jitter only", "the pushes overlapped");
    assert_eq!(verdict(1, 0), "scheduling jitter only", "the pops overlapped");
    assert_eq!(verdict(1, 1), "REORDERS between threads");
}

#[test]
fn the_fast_counts_match_their_definitions() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let count = random.u32(1..80);
        let mut seen = alone(0..count);
        random.shuffle(&mut seen);
        for (arrival, place) in seen.iter_mut().zip(0..) {
            (arrival.producer, arrival.consumer) = (random.u8(..3), random.u8(..3));
            (arrival.pushed_before, arrival.popped_after) = (random.u32(arrival.id + 1..=count), random.u32(0..=place));
        }
        let places = || seen.iter().enumerate();
        let higher_before = |place, id| seen[..place].iter().filter(move |earlier: &&Arrival| earlier.id > id);
        let inversions: usize = places().map(|(place, a)| higher_before(place, a.id).count()).sum();
        let violations = places().filter(|(place, a)| {
            higher_before(*place, a.id).any(|b| (a.producer, a.consumer) == (b.producer, b.consumer))
        });
        let overtakes = places()
            .filter(|(place, b)| seen.iter().any(|a| a.pushed_before <= b.id && *place < a.popped_after as usize));

        let disorder = Disorder::of(&seen);
        assert_eq!(
            (disorder.inversions, disorder.violations, disorder.overtakes),
            (inversions as u64, violations.count(), overtakes.count()),
            "seed {seed}"
        );
    }
}
