//! The caller's handle on an I/O thread.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};

use mio::{Poll, Registry, Waker};
use net_queue_handover::WakeFlag;
use net_queue_qsbr::table::TableReader;
use net_queue_ring::Backoff;
use net_queue_ring::spsc::{self, Consumer, Producer};

use crate::Part;
use crate::common::{Command, Common, READ_AHEAD, RING_SIZE, Report, Signals, WAKER};
use crate::connection::{Connection, panic_message};
use crate::event::Id;
use crate::worker::Worker;

pub struct Handle<P> {
    pub registry: Registry,
    reports: Consumer<(Id, Report)>,
    commands: Producer<(Id, Command<P>)>,
    waker: Waker,
    signals: Arc<Signals>,
    thread: Option<JoinHandle<()>>,
}

impl<P: Part> Handle<P> {
    pub fn spawn(table: TableReader<Connection<P>>, common: Arc<Common>) -> io::Result<Self> {
        let poll = Poll::new()?;
        let (registry, waker) = (poll.registry().try_clone()?, Waker::new(poll.registry(), WAKER)?);
        let (commands, their_commands) = spsc::channel(RING_SIZE);
        let (their_reports, reports) = spsc::channel(RING_SIZE);
        let signals = Arc::new(Signals { thread: WakeFlag::new(false), stop: false.into(), ahead: 0.into() });
        let mut worker = Worker::new(poll, their_commands, their_reports, Arc::clone(&signals), Arc::clone(&common));
        let thread = thread::Builder::new().name("net-queue-io".into()).spawn(move || {
            let failure = match catch_unwind(AssertUnwindSafe(|| worker.run(table))) {
                Ok(Ok(())) => return,
                Ok(Err(error)) => error.to_string(),
                Err(panic) => panic_message(&*panic),
            };
            common.failure.get_or_init(|| failure);
            (common.wake)();
        })?;
        Ok(Self { registry, reports, commands, waker, signals, thread: Some(thread) })
    }

    /// Takes the reports that are in the ring now, and lets the thread read on.
    pub fn collect(&mut self, mut each: impl FnMut(Id, Report)) {
        let stopped = self.signals.ahead.swap(0, Relaxed) >= READ_AHEAD;
        if !self.reports.is_empty() {
            self.reports.pop_batch(RING_SIZE, |(id, report)| each(id, report));
        }
        if stopped {
            self.wake();
        }
    }

    pub fn command(&mut self, connection: &Connection<P>, command: Command<P>) {
        connection.state.announce_command();
        let mut entry = (connection.id, command);
        let mut backoff = Backoff::new();
        // The thread never waits for the caller, so a full ring empties unless the thread has died.
        while let Err(returned) = self.commands.push(entry) {
            if self.thread.as_ref().is_none_or(JoinHandle::is_finished) {
                return;
            }
            entry = returned;
            backoff.snooze();
        }
        if self.signals.thread.fire() {
            self.wake();
        }
    }
}

impl<P> Handle<P> {
    fn wake(&self) {
        // It fails only if the descriptor is gone, and then so is the thread.
        let _ = self.waker.wake();
    }
}

impl<P> Drop for Handle<P> {
    fn drop(&mut self) {
        self.signals.stop.store(true, Relaxed);
        self.wake();
        if let Some(thread) = self.thread.take() {
            // The thread catches its own panics.
            let _ = thread.join();
        }
    }
}
