//! Loom models of the byte ring; a module of `tests/loom.rs`.

mod memory;

use memory::{Memory, pop};
use net_queue_ring::shared::{CELL, Mode, Refusal};

/// Each thread pushes its messages and then pops at most once; the main thread pops the rest.
fn exchange(mode: Mode, pushes: [&'static [&'static [u8]]; 2]) {
    crate::model(move || {
        let memory = std::sync::Arc::new(Memory::new(2 * CELL));
        let threads = pushes.map(|messages| {
            let memory = memory.clone();
            loom::thread::spawn(move || {
                let mut end = memory.end(mode);
                let pushed: Vec<_> = messages.iter().filter(|message| end.push(message).is_ok()).collect();
                (pushed, pop(&mut end))
            })
        });
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        for thread in threads {
            let (pushed, popped) = thread.join().unwrap();
            assert!(matches!(popped, Ok(_) | Err(Refusal::Wait)), "{popped:?}");
            sent.extend(pushed.into_iter().map(|message| message.to_vec()));
            received.extend(popped);
        }
        received.extend(std::iter::from_fn(|| pop(&mut memory.end(mode)).ok()));
        sent.sort();
        received.sort();
        assert_eq!(received, sent);
    });
}

#[test]
fn spsc_hands_over_whole_messages() {
    exchange(Mode::Spsc, [&[&[1; 9], &[2; 3], &[3; 9]], &[]]);
}

#[test]
fn mpmc_hands_over_whole_messages() {
    exchange(Mode::Mpmc, [&[&[1; 9], &[2; 9]], &[&[3; 9]]]);
}

#[test]
fn mpmc_delivers_or_refuses_a_push_that_races_with_close() {
    crate::model(|| {
        let memory = std::sync::Arc::new(Memory::new(2 * CELL));
        let shared = memory.clone();
        let producer = loom::thread::spawn(move || shared.end(Mode::Mpmc).push(&[1; CELL + 1]));
        let mut end = memory.end(Mode::Mpmc);
        end.close();
        let popped = pop(&mut end);
        assert_eq!(pop(&mut end), Err(Refusal::Closed));
        assert_eq!(popped, producer.join().unwrap().map(|()| vec![1; CELL + 1]));
    });
}
