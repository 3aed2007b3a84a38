//! The caller's handle on an I/O thread, and what passes between the two.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mio::{Poll, Registry, Waker};
use net_queue_frame::{Encoder, Limits};
use net_queue_qsbr::table::TableReader;
use net_queue_ring::Backoff;
use net_queue_ring::spsc::{self, Consumer, Producer};

use crate::Part;
use crate::connection::{Connection, panic_message};
use crate::event::{Event, Id};
use crate::pool::Pool;
use crate::worker::{READ_AHEAD, RING_SIZE, WAKER, Worker};

/// How a connection goes on after its first frame.
pub struct Admission {
    pub limits: Limits,
    /// It sends a heartbeat after each such period in which the caller has sent nothing.
    pub heartbeat: Option<Duration>,
    /// [`Event::Written`] comes before any other event, and by itself only after this many bytes.
    pub report_every: u64,
}

pub enum Command<P> {
    Send(Encoder<P>),
    Admit(Admission),
    Pause(bool),
    End,
    /// There may be work that no readiness event will announce.
    Visit,
    /// The caller has leased the connection.
    Watch,
}

/// What all of an engine's threads share.
pub struct Common {
    pub pool: Arc<Pool>,
    /// The caller is going to look at the rings, so there is no need to wake it.
    pub alert: AtomicBool,
    pub wake: Box<dyn Fn() + Send + Sync>,
    /// Why an I/O thread has died.
    pub failure: OnceLock<String>,
}

impl Common {
    /// Returns false if the caller has yet to answer an earlier alert.
    pub fn alert_caller(&self) -> bool {
        // AcqRel pairs with the caller's swap to false: either that sees our events, or we see false and wake it.
        let first = !self.alert.swap(true, AcqRel);
        if first {
            (self.wake)();
        }
        first
    }
}

#[derive(Default)]
pub struct Signals {
    pub asleep: AtomicBool,
    /// Relaxed: a nap that the caller misses ends by itself.
    pub napping: AtomicBool,
    /// Relaxed: the waker's system call orders it.
    pub stop: AtomicBool,
    /// The cost of the frames read since the caller last collected. Relaxed: the thread adds to it before it alerts the
    /// caller, which orders the two, and the waker's system call orders the way back.
    pub ahead: AtomicUsize,
}

pub struct Handle<P> {
    pub registry: Registry,
    pub events: Consumer<(Id, Event)>,
    commands: Producer<(Id, Command<P>)>,
    waker: Waker,
    signals: Arc<Signals>,
    thread: Option<JoinHandle<()>>,
}

impl<P: Part> Handle<P> {
    pub fn spawn(table: TableReader<Connection<P>>, common: Arc<Common>) -> io::Result<Self> {
        let poll = Poll::new()?;
        let (registry, waker) = (poll.registry().try_clone()?, Waker::new(poll.registry(), WAKER)?);
        let (commands, orders) = spsc::channel(RING_SIZE);
        let (reports, events) = spsc::channel(RING_SIZE);
        let signals = Arc::new(Signals::default());
        let mut worker = Worker::new(poll, orders, reports, Arc::clone(&signals), Arc::clone(&common));
        let thread = thread::Builder::new().name("net-queue-io".into()).spawn(move || {
            let failure = match catch_unwind(AssertUnwindSafe(|| worker.run(table))) {
                Ok(Ok(())) => return,
                Ok(Err(error)) => error.to_string(),
                Err(panic) => panic_message(&*panic),
            };
            common.failure.get_or_init(|| failure);
            (common.wake)();
        })?;
        Ok(Self { registry, events, commands, waker, signals, thread: Some(thread) })
    }

    /// Moves the thread's events to `events`, and lets it read on.
    pub fn collect(&mut self, events: &mut VecDeque<(Id, Event)>) {
        let stopped = self.signals.ahead.swap(0, Relaxed) >= READ_AHEAD;
        // One ringful is all that the caller was alerted to, and a fast peer cannot keep it in here.
        events.extend(std::iter::from_fn(|| self.events.pop()).take(RING_SIZE));
        self.end_nap();
        if stopped {
            // It fails only if the descriptor is gone, and then so is the thread.
            let _ = self.waker.wake();
        }
    }

    pub fn command(&mut self, connection: &Connection<P>, command: Command<P>) {
        // Relaxed: only this thread's own later load must see it. The ring publishes the command.
        connection.commands.fetch_add(1, Relaxed);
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
        self.end_nap();
        // AcqRel pairs with the thread's swap to true: either that sees this command, or we see true and wake it.
        if self.signals.asleep.swap(false, AcqRel) {
            // It fails only if the descriptor is gone, and then so is the thread.
            let _ = self.waker.wake();
        }
    }

    fn end_nap(&self) {
        if self.signals.napping.swap(false, Relaxed)
            && let Some(thread) = &self.thread
        {
            thread.thread().unpark();
        }
    }
}

impl<P> Drop for Handle<P> {
    fn drop(&mut self) {
        self.signals.stop.store(true, Relaxed);
        let _ = self.waker.wake();
        if let Some(thread) = self.thread.take() {
            // The thread catches its own panics.
            let _ = thread.join();
        }
    }
}
