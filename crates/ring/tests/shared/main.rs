//! The byte ring's Rust form. `__test__/threads/` tests the TypeScript one.
#![cfg(not(loom))]

mod memory;

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use memory::{Memory, pop};
use net_queue_ring::shared::{CELL, End, Layout, Mode, Refusal};

fn random(state: &mut u64) -> usize {
    *state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
    (*state >> 32) as usize
}

#[test]
fn acts_as_a_bounded_queue_while_its_positions_wrap() {
    for (mode, bytes) in [(Mode::Spsc, 64), (Mode::Spsc, 1024), (Mode::Mpmc, 64), (Mode::Mpmc, 1024)] {
        let memory = Memory::new(bytes);
        for index in [0, 32] {
            memory.0[index].store(0u32.wrapping_sub(4096), Relaxed);
        }
        let (mut ends, mut model, seed) = ([memory.end(mode), memory.end(mode)], VecDeque::<Vec<u8>>::new(), &mut 1);
        let size = |message: &Vec<u8>| message.len().max(1).next_multiple_of(CELL);
        for _ in 0..20_000 {
            let end = &mut ends[random(seed) % 2];
            if random(seed).is_multiple_of(2) {
                assert_eq!(pop(end), model.pop_front().ok_or(Refusal::Wait));
                continue;
            }
            let message: Vec<u8> =
                (0..(random(seed) % (bytes + 1)) >> (random(seed) % 4)).map(|_| random(seed) as u8).collect();
            if model.iter().map(size).sum::<usize>() + size(&message) > bytes {
                assert_eq!(end.push(&message), Err(Refusal::Wait));
            } else {
                assert_eq!(end.push(&message), Ok(()));
                model.push_back(message);
            }
        }
        assert_eq!(ends[0].push(&vec![0; bytes + 1]), Err(Refusal::Length(bytes + 1)));
        ends[0].close();
        assert_eq!(ends[1].push(&[]), Err(Refusal::Closed));
        model.into_iter().for_each(|message| assert_eq!(pop(&mut ends[1]), Ok(message)));
        assert_eq!(pop(&mut ends[1]), Err(Refusal::Closed));
    }
}

#[test]
fn refuses_memory_of_another_shape() {
    assert!([0, 32, 96, 1 << 31].into_iter().all(|bytes| Layout::new(bytes).is_none()));
    let memory = Memory::new(4096);
    assert!(End::new(&memory.0[1..], &memory.1, Mode::Spsc).is_none());
    assert!(End::new(&memory.0, &memory.1[1..], Mode::Spsc).is_none());
}

#[test]
fn survives_any_indices_and_stamps() {
    let (seed, mut corrupt) = (&mut 2, 0);
    for mode in [Mode::Spsc, Mode::Mpmc] {
        let memory = Memory::new(256);
        let mut end = memory.end(mode);
        for _ in 0..100_000 {
            // Mostly small values, which get past the first checks.
            let value = random(seed) as u32 >> [0, 22, 28, 28][random(seed) % 4];
            memory.0[[0, 32, 128, 129, 130, 131][random(seed) % 6]].store(value, Relaxed);
            let pushed = end.push(&[7; 256][..random(seed) % 257]);
            let popped = pop(&mut end);
            assert!(popped.iter().all(|message| message.len() <= 256));
            corrupt += usize::from(pushed == Err(Refusal::Corrupt) && popped == Err(Refusal::Corrupt));
        }
    }
    assert!(corrupt > 1000, "only {corrupt} were noticed");
}
