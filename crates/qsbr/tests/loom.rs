//! Loom models: `RUSTFLAGS="--cfg loom" cargo test -p net-queue-qsbr --test loom --release --target-dir target/loom`.
//! `weakenings.txt` says which model guards which ordering.
#![cfg(loom)]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicBool;
use loom::thread;
use net_queue_qsbr::{DeferOptions, DeferQueue, Qsbr, Reader, table};

/// Loom fails a model in which a read of this and a write are not ordered.
struct Data(UnsafeCell<bool>);

// SAFETY: loom runs one thread at a time, and checks each access before making it.
unsafe impl Sync for Data {}

impl Data {
    fn new() -> Self {
        Self(UnsafeCell::new(true))
    }

    fn read(&self) {
        // SAFETY: see `Sync` above.
        assert!(self.0.with(|alive| unsafe { *alive }), "read after free");
    }

    fn free(&self) {
        // SAFETY: see `Sync` above.
        self.0.with_mut(|alive| unsafe { *alive = false });
    }
}

/// Data behind a link that is only accessed relaxed, so that all ordering has to come from the variable.
struct World {
    qsbr: Qsbr,
    linked: AtomicBool,
    data: Data,
}

impl World {
    /// Leaked, because loom has no scoped threads for a `Reader` to be lent to.
    fn new(max_readers: usize) -> &'static Self {
        Box::leak(Box::new(Self { qsbr: Qsbr::new(max_readers), linked: AtomicBool::new(true), data: Data::new() }))
    }

    fn online_reader(&self) -> Reader<'_> {
        let mut reader = self.qsbr.register().unwrap();
        reader.online();
        reader
    }

    fn read(&self) {
        if self.linked.load(Relaxed) {
            self.data.read();
        }
    }

    fn unlink(&self) {
        self.linked.store(false, Relaxed);
    }

    fn try_reclaim(&self) {
        self.unlink();
        if self.qsbr.check(self.qsbr.start(), false) {
            self.data.free();
        }
    }
}

/// Runs two threads. What they return, such as a reader that must stay registered, lives until both have ended.
fn race<A: 'static, B: 'static>(first: impl FnOnce() -> A + 'static, second: impl FnOnce() -> B + 'static) {
    let (first, second) = (thread::spawn(first), thread::spawn(second));
    drop((first.join().unwrap(), second.join().unwrap()));
}

/// Races a writer against a reader that starts online and runs `script`.
fn against_writer(script: fn(&World, &mut Reader<'_>)) {
    loom::model(move || {
        let world = World::new(1);
        let mut reader = world.online_reader();
        let read = move || {
            script(world, &mut reader);
            reader
        };
        race(read, || world.try_reclaim());
    });
}

#[test]
fn reads_before_a_report() {
    against_writer(|world, reader| {
        world.read();
        reader.quiescent();
    });
}

#[test]
fn reads_after_a_report() {
    against_writer(|world, reader| {
        reader.quiescent();
        world.read();
    });
}

#[test]
fn reads_before_going_offline() {
    against_writer(|world, reader| {
        world.read();
        reader.offline();
    });
}

#[test]
fn reads_before_a_spell_offline() {
    against_writer(|world, reader| {
        world.read();
        reader.offline();
        reader.online();
    });
}

#[test]
fn reads_after_a_spell_offline() {
    against_writer(|world, reader| {
        reader.offline();
        reader.online();
        world.read();
    });
}

#[test]
fn late_reader() {
    loom::model(|| {
        let world = World::new(1);
        let read = || {
            let reader = world.online_reader();
            world.read();
            reader
        };
        race(read, || world.try_reclaim());
    });
}

#[test]
fn leaving_reader_ends_a_wait() {
    loom::model(|| {
        let world = World::new(1);
        let reader = world.online_reader();
        let read = move || {
            world.read();
            reader.unregister();
        };
        race(read, || {
            world.unlink();
            world.qsbr.synchronize();
            world.data.free();
        });
    });
}

#[test]
fn slot_changes_hands() {
    loom::model(|| {
        let world = World::new(1);
        let old = world.online_reader();
        let leave = thread::spawn(move || old.unregister());
        let arrive = thread::spawn(|| {
            let mut new = world.qsbr.register().ok()?;
            new.online();
            Some(new)
        });
        leave.join().unwrap();
        let new = arrive.join().unwrap();
        assert_eq!(world.qsbr.check(world.qsbr.start(), false), new.is_none());
    });
}

#[test]
fn check_trusts_another_threads_scan() {
    loom::model(|| {
        let world = World::new(1);
        let mut reader = world.online_reader();
        let token = world.qsbr.start();
        let read = thread::spawn(move || {
            world.read();
            reader.quiescent();
            reader
        });
        let free = move || {
            if world.qsbr.check(token, false) {
                world.data.free();
            }
        };
        race(move || world.qsbr.check(token, false), free);
        read.join().unwrap().unregister();
    });
}

/// A scan passes the first reader as offline, and finds the second at a token issued after the first came online.
#[test]
fn scan_vouches_for_no_later_period() {
    loom::model(|| {
        let world = World::new(2);
        let mut lagging = world.qsbr.register().unwrap();
        let mut prompt = world.online_reader();
        let early = world.qsbr.start();
        let others = thread::spawn(move || {
            lagging.online();
            let late = world.qsbr.start();
            prompt.quiescent();
            (late, lagging, prompt)
        });
        world.qsbr.check(early, false);
        let (late, _lagging, _prompt) = others.join().unwrap();
        assert!(!world.qsbr.check(late, false));
    });
}

#[test]
fn readers_synchronize_at_once() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let world = World::new(2);
        let (mut first, mut second) = (world.online_reader(), world.online_reader());
        let read = move || {
            world.read();
            first.synchronize();
            world.read();
        };
        race(read, move || {
            world.unlink();
            second.synchronize();
            world.data.free();
        });
    });
}

#[test]
fn shared_queue_frees_on_another_thread() {
    loom::model(|| {
        let world = World::new(1);
        let mut reader = world.online_reader();
        let options = DeferOptions { size: 1, trigger: 1, batch: 1 };
        let queue = Arc::new(DeferQueue::new(&*world.qsbr, options, Data::free).unwrap().into_shared());
        let other = Arc::clone(&queue);
        let reclaim = thread::spawn(move || other.reclaim(1).freed);
        let read = thread::spawn(move || {
            world.read();
            reader.quiescent();
            reader
        });
        world.unlink();
        assert!(queue.enqueue(&world.data).is_ok());
        let freed = reclaim.join().unwrap();
        read.join().unwrap().unregister();
        assert_eq!(freed + queue.reclaim(1).freed, 1);
    });
}

/// A table's entry, whose memory is watched from outside so that a failing model reads nothing freed.
struct Entry(&'static Data);

impl Entry {
    fn new() -> Self {
        Self(Box::leak(Box::new(Data::new())))
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.0.free();
        }
    }
}

#[test]
fn table_replaces_and_removes() {
    loom::model(|| {
        let (mut writer, handle) = table::new(1, 1);
        writer.insert(0, Entry::new());
        let mut reader = handle.reader().unwrap();
        let read = move || {
            reader.online();
            if let Some(entry) = reader.get(0) {
                entry.0.read();
            }
            reader.offline();
            reader
        };
        race(read, move || {
            writer.insert(0, Entry::new());
            // The defer queue holds one entry under loom, so this may wait.
            writer.remove(0);
            writer.reclaim();
            writer
        });
    });
}
