//! Registration, grace periods and dumps.
#![cfg(not(loom))]

use std::mem::MaybeUninit;
use std::sync::Barrier;
use std::thread;

use net_queue_qsbr::{Error, MAX_READERS, Qsbr, Reader, Variable};

fn online(variable: &Variable) -> Reader<'_> {
    let mut reader = variable.register().unwrap();
    reader.online();
    reader
}

#[test]
fn a_period_ends_when_the_last_online_reader_reports() {
    for count in [1, 63, 64, 65, 128, 129, 200] {
        let qsbr = Qsbr::new(count);
        assert_eq!(qsbr.max_readers(), count);
        let mut readers: Vec<_> = (0..count).map(|_| online(&qsbr)).collect();
        assert_eq!(qsbr.register().unwrap_err(), Error::NoFreeSlot { max_readers: count });
        for last in 0..count {
            let token = qsbr.start();
            readers.iter_mut().filter(|reader| reader.slot() != last).for_each(Reader::quiescent);
            assert!(!qsbr.check(token, false), "reader {last} of {count} lags");
            readers[last].quiescent();
            assert!(qsbr.check(token, false));
        }
    }
}

#[test]
fn offline_unregistered_and_late_readers_block_nothing() {
    let qsbr = Qsbr::new(4);
    let (mut sleeper, leaver, mut never_online) = (online(&qsbr), online(&qsbr), qsbr.register().unwrap());
    never_online.quiescent();
    assert!(!never_online.is_online());
    let token = qsbr.start();
    let _late = online(&qsbr);
    sleeper.offline();
    assert!(!qsbr.check(token, false));
    leaver.unregister();
    assert!(qsbr.check(token, false));
}

#[test]
fn open_periods_end_in_order_and_the_lowest_counter_is_cached() {
    let qsbr = Qsbr::new(1);
    let mut reader = online(&qsbr);
    let (first, second) = (qsbr.start(), qsbr.start());
    reader.quiescent();
    let third = qsbr.start();
    assert_eq!([first.get(), second.get(), third.get()], [2, 3, 4]);
    assert!(qsbr.check(first, false));
    assert!(qsbr.dump().starts_with("token 4, reached 3,"));
    assert!(qsbr.check(second, false));
    assert!(!qsbr.check(third, false));
}

#[test]
fn a_scan_of_no_readers_vouches_for_no_later_period() {
    let qsbr = Qsbr::new(1);
    qsbr.synchronize();
    let _reader = online(&qsbr);
    assert!(!qsbr.check(qsbr.start(), false));
}

#[test]
fn slots_are_chosen_or_allocated_and_reused() {
    let qsbr = Qsbr::new(70);
    let mut chosen = qsbr.register_at(69).unwrap();
    chosen.online();
    let before = qsbr.dump();
    assert_eq!(qsbr.register_at(69).unwrap_err(), Error::SlotTaken(69));
    assert_eq!(qsbr.dump(), before);
    assert_eq!(qsbr.register_at(70).unwrap_err().to_string(), "slot must be below 70, not 70");
    let (first, second) = (online(&qsbr), online(&qsbr));
    assert_eq!([first.slot(), second.slot()], [0, 1]);
    drop(first);
    let again = qsbr.register().unwrap();
    assert_eq!((again.slot(), again.is_online()), (0, false));
}

#[test]
fn a_wait_in_progress_ends_when_the_reader_leaves() {
    let qsbr = Qsbr::new(1);
    let reader = online(&qsbr);
    let (token, started) = (qsbr.start(), Barrier::new(2));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            let early = qsbr.check(token, false);
            started.wait();
            (early, qsbr.check(token, true))
        });
        started.wait();
        drop(reader);
        assert_eq!(waiter.join().unwrap(), (false, true));
    });
}

#[test]
fn a_reader_synchronizes_without_waiting_for_itself() {
    let qsbr = Qsbr::new(1);
    let mut reader = online(&qsbr);
    reader.synchronize();
    assert!(reader.is_online());
    reader.offline();
    reader.synchronize();
    assert!(!reader.is_online());
}

#[test]
fn a_variable_stays_inside_the_callers_memory_at_any_alignment() {
    let size = Variable::memory_size(65).unwrap();
    for offset in 0..128 {
        let mut memory = vec![MaybeUninit::new(0xAA_u8); size + 256];
        let variable = Variable::init(&mut memory[offset..offset + size], 65).unwrap();
        let mut reader = variable.register_at(64).unwrap();
        reader.online();
        let token = variable.start();
        assert!(!variable.check(token, false));
        drop(reader);
        assert!(variable.check(token, false));
        let mut outside = memory[..offset].iter().chain(&memory[offset + size..]);
        // SAFETY: these bytes were initialized above and never lent out.
        assert!(outside.all(|byte| unsafe { byte.assume_init() } == 0xAA));
    }
}

#[test]
fn bad_sizes_are_refused() {
    assert_eq!(Variable::memory_size(0), Err(Error::MaxReaders(0)));
    assert_eq!(Variable::memory_size(usize::MAX), Err(Error::MaxReaders(usize::MAX)));
    assert_eq!(Qsbr::new(MAX_READERS).max_readers(), MAX_READERS);
    let needed = Variable::memory_size(1).unwrap();
    let mut short = vec![MaybeUninit::uninit(); needed - 1];
    assert_eq!(Variable::init(&mut short, 1).unwrap_err(), Error::MemoryTooSmall { needed, given: needed - 1 });
}

#[test]
#[should_panic(expected = "comes from another QSBR variable")]
fn a_foreign_token_is_not_waited_for() {
    Qsbr::new(1).check(Qsbr::new(1).start(), true);
}

#[test]
fn a_dump_shows_each_reader() {
    let qsbr = Qsbr::new(100);
    let (reader, idle) = (online(&qsbr), qsbr.register_at(99).unwrap());
    qsbr.start();
    assert_eq!(qsbr.dump(), "token 2, reached 1, 100 slots\nreader 0: online at 1\nreader 99: offline");
    assert!(idle.lock().is_none());
    let _sections = (reader.lock().unwrap(), reader.lock().unwrap());
    assert_eq!(qsbr.dump().contains("online at 1, lock depth 2"), cfg!(debug_assertions));
}

#[test]
#[cfg(debug_assertions)]
fn acting_inside_a_leaked_section_is_reported() {
    type Action = fn(Reader<'_>);
    let actions: [(&str, Action); 4] = [
        ("was quiescent", |mut reader| reader.quiescent()),
        ("went online", |mut reader| reader.online()),
        ("went offline", |mut reader| reader.offline()),
        ("unregistered", |reader| reader.unregister()),
    ];
    let qsbr = Qsbr::new(1);
    for (what, action) in actions {
        let reader = online(&qsbr);
        std::mem::forget(reader.lock());
        let panic = std::panic::catch_unwind(|| action(reader)).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&format!("reader 0 {what} inside a section")));
        let reader = online(&qsbr);
        reader.lock().unwrap().unlock();
        action(reader);
    }
}
