//! A model of each hand-over in docs/contributing/engine.md, on the engine's own rings and table.
//! `node scripts/loom.mjs handover` runs them, and `weakenings.txt` says which model guards which ordering.
#![cfg(loom)]

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread;
use net_queue_handover::{Owned, WakeFlag};
use net_queue_qsbr::table;
use net_queue_ring::spsc::{self, Consumer};

/// Stands for a socket, or for the memory of a part. Loom fails a model in which two uses of it are not ordered.
#[derive(Default)]
struct Log(UnsafeCell<Vec<u8>>);

// SAFETY: loom runs one thread at a time, and checks each access before making it.
unsafe impl Sync for Log {}

impl Log {
    fn push(&self, value: u8) {
        // SAFETY: see `Sync` above.
        self.0.with_mut(|log| unsafe { (*log).push(value) });
    }

    fn read(&self) -> Vec<u8> {
        // SAFETY: see `Sync` above.
        self.0.with(|log| unsafe { (*log).clone() })
    }
}

fn connection() -> (Arc<Owned<Log>>, Arc<Owned<Log>>) {
    let connection = Arc::new(Owned::new(Log::default()));
    (connection.clone(), connection)
}

fn run_commands(connection: &Owned<Log>, commands: &mut Consumer<u8>) {
    while let Some(value) = commands.pop() {
        let state = connection.take().expect("the caller stays out while a command is under way");
        state.push(value);
        state.command_done();
        state.give_back();
    }
}

/// Caller to thread by a command, and back: each write goes directly if it can, and none overtakes another.
#[test]
fn writes_keep_their_order() {
    loom::model(|| {
        let (ours, theirs) = connection();
        let (mut commands, mut received) = spsc::channel(4);
        let worker = thread::spawn(move || {
            run_commands(&theirs, &mut received);
            received
        });
        for (value, bulk) in [(1, false), (2, true), (3, false)] {
            if let Some(state) = ours.enter().filter(|_| !bulk) {
                state.push(value);
                assert!(!state.leave());
            } else {
                ours.announce_command();
                commands.push(value).unwrap();
            }
        }
        run_commands(&ours, &mut worker.join().unwrap());
        assert_eq!(ours.enter().unwrap().read(), [1, 2, 3]);
    });
}

/// The thread takes a connection unasked, as for a heartbeat. Either it gets it, or the caller learns that it tried.
#[test]
fn a_heartbeat_is_sent_or_asked_for() {
    loom::model(|| {
        let (ours, theirs) = connection();
        let worker = thread::spawn(move || {
            let state = theirs.take()?;
            state.push(7);
            state.give_back();
            Some(())
        });
        let asked = ours.enter().is_some_and(|state| {
            state.push(1);
            state.leave()
        });
        assert_eq!(worker.join().unwrap().is_none(), asked);
        assert_eq!(ours.enter().is_none(), asked, "the reservation stands until the thread has had its visit");
    });
}

/// Thread to caller: a caller that gets the connection back finds all that the thread read from it in the ring.
#[test]
fn frames_keep_their_order() {
    loom::model(|| {
        let (ours, theirs) = connection();
        let (mut reports, mut received) = spsc::channel(2);
        let worker = thread::spawn(move || {
            let Some(state) = theirs.take() else { return };
            state.push(1);
            reports.push(1).unwrap();
            state.give_back();
        });
        if let Some(state) = ours.enter() {
            let collected = if received.is_empty() { None } else { received.pop() };
            assert_eq!(Vec::from_iter(collected), state.read());
        }
        worker.join().unwrap();
    });
}

/// Both directions use this: a consumer that goes to sleep on an empty ring is woken.
#[test]
fn no_wake_up_is_lost() {
    loom::model(|| {
        let flag = Arc::new(WakeFlag::new(false));
        let (mut producer, consumer) = spsc::channel(2);
        let theirs = flag.clone();
        let pusher = thread::spawn(move || {
            producer.push(1).unwrap();
            theirs.fire()
        });
        flag.disarm();
        flag.arm();
        let sleeps = consumer.is_empty();
        let woken = pusher.join().unwrap();
        assert!(woken || !sleeps, "it sleeps for ever");
    });
}

/// Once `destroy` has returned, the thread reads no part, and it never uses a connection that has been freed.
#[test]
fn destroy_outlasts_a_visit() {
    /// Its log is written when it is freed.
    struct Connection(Owned<Log>, std::sync::Arc<Log>);

    impl Drop for Connection {
        fn drop(&mut self) {
            self.1.push(0);
        }
    }

    loom::model(|| {
        const CLOSED: u8 = 0;
        let (mut writer, readers) = table::new(1, 1);
        let (part, memory) = (std::sync::Arc::new(Log::default()), std::sync::Arc::new(Log::default()));
        writer.insert(0, Connection(Owned::new(Log::default()), memory.clone()));
        let (mut reader, their_part) = (readers.reader().unwrap(), part.clone());
        let worker = thread::spawn(move || {
            reader.online();
            if let Some(connection) = reader.get(0) {
                assert!(memory.read().is_empty(), "the connection was freed");
                if let Some(_state) = connection.0.take().filter(|state| state.read() != [CLOSED]) {
                    assert!(their_part.read().is_empty(), "a part was read after destroy");
                }
            }
            reader.offline();
        });
        let closed = writer.get(0).unwrap().0.take().map(|state| state.push(CLOSED)).is_some();
        writer.remove(0);
        if !closed {
            writer.synchronize();
        }
        writer.reclaim();
        part.push(1);
        worker.join().unwrap();
    });
}
