//! Real threads against each other. `NET_QUEUE_SOAK=1` runs a hundred times as long.
#![cfg(not(loom))]

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use net_queue_qsbr::{DeferOptions, DeferQueue, Qsbr, table};

fn scaled(rounds: usize) -> usize {
    if std::env::var("NET_QUEUE_SOAK").is_ok_and(|soak| soak == "1") { rounds * 100 } else { rounds }
}

fn flags(count: usize) -> Vec<AtomicBool> {
    (0..count).map(|_| AtomicBool::new(false)).collect()
}

/// Repeats `read` on each of `readers` threads and `write` on this one, until both have run `rounds` times.
fn contend(readers: usize, rounds: usize, read: impl Fn() + Sync, mut write: impl FnMut()) {
    let (reads, stop) = (AtomicUsize::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        let repeat = || {
            while !stop.load(Relaxed) {
                read();
                reads.fetch_add(1, Relaxed);
            }
        };
        let threads: Vec<_> = (0..readers).map(|_| scope.spawn(repeat)).collect();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let mut writes = 0;
            while (writes < rounds || reads.load(Relaxed) < rounds) && !threads.iter().any(|t| t.is_finished()) {
                write();
                writes += 1;
            }
        }));
        stop.store(true, Relaxed);
        outcome.unwrap();
    });
}

/// How often readers that come and go found a slot poisoned while a writer flipped between two.
fn poisoned_reads(readers: usize, rounds: usize, grace: bool) -> usize {
    let (qsbr, current, poisoned, seen) = (Qsbr::new(readers), AtomicUsize::new(0), flags(2), AtomicUsize::new(0));
    let read = || {
        let mut reader = qsbr.register().unwrap();
        reader.online();
        for _ in 0..3 {
            let slot = current.load(Acquire);
            thread::yield_now();
            seen.fetch_add(poisoned[slot].load(Relaxed).into(), Relaxed);
            reader.quiescent();
        }
    };
    contend(readers, rounds, read, || {
        let old = current.load(Relaxed);
        poisoned[1 - old].store(false, Relaxed);
        current.store(1 - old, Release);
        if grace {
            qsbr.synchronize();
        }
        poisoned[old].store(true, Relaxed);
        thread::yield_now();
    });
    seen.into_inner()
}

#[test]
fn no_reader_sees_poison() {
    assert_eq!(poisoned_reads(3, scaled(300), true), 0);
    assert_eq!(poisoned_reads(200, scaled(10), true), 0);
}

#[test]
fn without_the_grace_period_one_does() {
    assert!((0..1000).any(|_| poisoned_reads(3, 100, false) > 0));
}

#[test]
fn a_slot_never_has_two_readers_and_a_free_one_is_always_found() {
    let (qsbr, held) = (Qsbr::new(4), flags(4));
    let visit = || {
        let reader = qsbr.register().unwrap();
        assert!(!held[reader.slot()].swap(true, Relaxed));
        held[reader.slot()].store(false, Relaxed);
    };
    contend(3, scaled(200_000), visit, visit);
}

#[test]
fn table_entries_are_dropped_once_and_never_under_a_reader() {
    struct Entry<'a>(&'a AtomicUsize, Box<[usize; 4]>);
    impl Drop for Entry<'_> {
        fn drop(&mut self) {
            *self.1 = [0, 1, 2, 3];
            self.0.fetch_add(1, Relaxed);
        }
    }
    let (dropped, mut made) = (AtomicUsize::new(0), 0);
    let (mut writer, handle) = table::new::<Entry<'_>>(8, 3);
    let read = || {
        let mut reader = handle.reader().unwrap();
        reader.online();
        for index in 0..64 {
            if let Some(entry) = reader.get(index % 8) {
                let version = entry.1[0];
                assert_eq!((version % 8, *std::hint::black_box(&*entry.1)), (index % 8, [version; 4]));
            }
            reader.quiescent();
        }
    };
    contend(3, scaled(30_000), read, || {
        writer.insert(made % 8, Entry(&dropped, Box::new([made; 4])));
        writer.remove(made % 11);
        made += 1;
    });
    drop((writer, handle));
    assert_eq!(dropped.into_inner(), made);
}

#[test]
fn writers_share_a_queue_and_each_entry_is_freed_once_in_order() {
    let (qsbr, each, mut next) = (Qsbr::new(3), scaled(2000), [0; 3]);
    let free = |(writer, number): (usize, usize)| {
        assert_eq!(number, next[writer]);
        next[writer] += 1;
    };
    let queue = DeferQueue::new(&*qsbr, DeferOptions { size: 256, trigger: 8, batch: 4 }, free).unwrap().into_shared();
    thread::scope(|scope| {
        for writer in 0..3 {
            let (queue, mut reader) = (&queue, qsbr.register().unwrap());
            scope.spawn(move || {
                reader.online();
                for number in 0..each {
                    while queue.enqueue((writer, number)).is_err() {
                        reader.synchronize();
                    }
                    reader.quiescent();
                }
            });
        }
    });
    assert!(queue.delete().is_ok());
    assert_eq!(next, [each; 3]);
}
