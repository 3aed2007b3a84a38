//! The defer queue and the table free each entry once, and not early.
#![cfg(not(loom))]

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use net_queue_qsbr::{DeferOptions, DeferQueue, Error, Qsbr, Reclaimed, table};

/// Makes entries and counts those that have not been dropped.
#[derive(Default)]
struct Census(Arc<()>);

impl Census {
    fn entry(&self) -> Arc<()> {
        Arc::clone(&self.0)
    }

    fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

const fn options(size: usize, trigger: usize, batch: usize) -> DeferOptions {
    DeferOptions { size, trigger, batch }
}

#[test]
fn a_stalled_reader_fills_the_queue_and_blocks_its_deletion() {
    let (qsbr, freed) = (Qsbr::new(1), RefCell::new(Vec::new()));
    let mut reader = qsbr.register().unwrap();
    reader.online();
    let mut queue = DeferQueue::new(&*qsbr, options(3, 0, 3), |entry| freed.borrow_mut().push(entry)).unwrap();
    assert_eq!([0, 1, 2, 3].map(|entry| queue.enqueue(entry)), [Ok(()), Ok(()), Ok(()), Err(3)]);
    let mut queue = queue.delete().unwrap_err();
    assert_eq!(queue.reclaim(9), Reclaimed { freed: 0, pending: 3, available: 0 });
    reader.quiescent();
    assert_eq!(queue.reclaim(1), Reclaimed { freed: 1, pending: 2, available: 1 });
    assert!(queue.delete().is_ok());
    assert_eq!(*freed.borrow(), [0, 1, 2]);
}

#[test]
fn enqueue_reclaims_one_batch_above_the_trigger_or_when_full() {
    for (options, expected) in [(options(8, 3, 2), [1, 2, 3, 4, 3, 4, 3]), (options(3, 9, 2), [1, 2, 3, 2, 3, 2, 3])] {
        let mut queue = DeferQueue::new(Qsbr::new(1), options, drop).unwrap();
        let pending = [(); 7].map(|entry| {
            queue.enqueue(entry).unwrap();
            queue.pending()
        });
        assert_eq!(pending, expected);
    }
}

#[test]
fn zero_limits_are_refused() {
    for (options, name) in [(options(0, 0, 1), "size"), (options(1, 0, 0), "batch")] {
        assert_eq!(DeferQueue::new(Qsbr::new(1), options, drop::<()>).unwrap_err(), Error::ZeroOption(name));
    }
}

#[test]
fn a_dropped_queue_frees_only_what_no_reader_can_see() {
    let (qsbr, census) = (Qsbr::new(1), Census::default());
    let mut reader = qsbr.register().unwrap();
    let mut queue = DeferQueue::new(&*qsbr, options(4, 4, 4), drop).unwrap();
    queue.enqueue(census.entry()).unwrap();
    reader.online();
    queue.enqueue(census.entry()).unwrap();
    drop(queue);
    assert_eq!(census.alive(), 1);
}

#[test]
fn a_panicking_callback_frees_nothing_early() {
    let (qsbr, census) = (Qsbr::new(1), Census::default());
    let mut reader = qsbr.register().unwrap();
    let mut queue = DeferQueue::new(&*qsbr, options(4, 1, 4), |_| panic!("callback")).unwrap();
    queue.enqueue(census.entry()).unwrap();
    reader.online();
    queue.enqueue(census.entry()).unwrap();
    let entry = census.entry();
    assert!(catch_unwind(AssertUnwindSafe(move || queue.enqueue(entry))).is_err());
    assert_eq!(census.alive(), 2);
}

#[test]
fn replaced_and_removed_entries_wait_for_readers() {
    let (census, (mut writer, handle)) = (Census::default(), table::new(2, 1));
    let mut reader = handle.reader().unwrap();
    assert!(handle.reader().is_err());
    writer.insert(0, census.entry());
    assert!(reader.get(0).is_none(), "an offline reader sees nothing");
    reader.online();
    assert!(reader.get(0).is_some());
    writer.insert(0, census.entry());
    writer.remove(0);
    for empty in [0, 1, 2, usize::MAX] {
        writer.remove(empty);
        assert!(reader.get(empty).is_none() && writer.get(empty).is_none());
    }
    assert_eq!((writer.reclaim().freed, writer.pending(), census.alive()), (0, 2, 2));
    reader.quiescent();
    assert_eq!((writer.reclaim().freed, writer.pending(), census.alive()), (2, 0, 0));
}

#[test]
fn the_last_owner_of_a_table_drops_every_entry() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (census, (mut writer, handle)) = (Census::default(), table::new(5000, 1));
        let mut reader = handle.reader().unwrap();
        reader.online();
        for index in [0, 1023, 1024, 4999, 0] {
            writer.insert(index, census.entry());
        }
        let mut owners: [Option<Box<dyn Send>>; 3] =
            [Some(Box::new(writer)), Some(Box::new(handle)), Some(Box::new(reader))];
        for owner in order {
            assert!(census.alive() >= if owners[2].is_some() { 5 } else { 4 });
            owners[owner] = None;
        }
        assert_eq!(census.alive(), 0);
    }
}

#[test]
fn a_writer_with_a_full_queue_waits_for_the_reader() {
    let (census, (mut writer, handle)) = (Census::default(), table::new(2, 1));
    let mut reader = handle.reader().unwrap();
    reader.online();
    writer.insert(1, census.entry());
    for _ in 0..=table::MAX_PENDING {
        writer.insert(0, census.entry());
    }
    thread::scope(|scope| {
        let remover = scope.spawn(|| writer.remove(1));
        while reader.get(1).is_some() {
            thread::yield_now();
        }
        assert_eq!((census.alive(), remover.is_finished()), (table::MAX_PENDING + 2, false));
        reader.offline();
    });
    writer.reclaim();
    assert_eq!(census.alive(), 1);
}

#[test]
#[should_panic(expected = "index 3 is outside a table of 3 slots")]
fn inserting_outside_the_table_panics() {
    table::new(3, 1).0.insert(3, ());
}
