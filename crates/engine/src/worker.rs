//! An I/O thread, and the caller's handle on it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Registry, Token, Waker};
use net_queue_frame::{Encoder, Limits};
use net_queue_qsbr::table::TableReader;
use net_queue_ring::Backoff;
use net_queue_ring::spsc::{self, Consumer, Producer};

use crate::Part;
use crate::connection::{Connection, State, Visit, panic_message};
use crate::event::{Event, Id, slot_of};
use crate::pool::Pool;
use crate::stream::SCRATCH_SIZE;

pub const RING_SIZE: usize = 2048;
const WAKER: Token = Token(usize::MAX);
/// Set in a listener's token.
pub const LISTENER: usize = 1 << 62;
/// A lease that the caller has not renewed for this long goes back to the I/O thread.
const LEASE_PERIOD: Duration = Duration::from_millis(10);
const TRIM_PERIOD: Duration = Duration::from_secs(15);
/// How often a full ring of events is tried again.
const RETRY_PERIOD: Duration = Duration::from_millis(1);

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
    fn alert_caller(&self) {
        // AcqRel pairs with the caller's swap to false: either that sees our events, or we see false and wake it.
        if !self.alert.swap(true, AcqRel) {
            (self.wake)();
        }
    }
}

struct Signals {
    asleep: AtomicBool,
    /// Relaxed: the waker's system call orders it.
    stop: AtomicBool,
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
        let signals = Arc::new(Signals { asleep: false.into(), stop: false.into() });
        let mut worker = Worker {
            poll,
            commands: orders,
            events: reports,
            signals: Arc::clone(&signals),
            common: Arc::clone(&common),
            scratch: vec![0; SCRATCH_SIZE],
            due: VecDeque::new(),
            blocked: Vec::new(),
            timers: BinaryHeap::new(),
            reported: false,
        };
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
        // AcqRel pairs with the thread's swap to true: either that sees this command, or we see true and wake it.
        if self.signals.asleep.swap(false, AcqRel) {
            // It fails only if the descriptor is gone, and then so is the thread.
            let _ = self.waker.wake();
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

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    Heartbeat(Id, Duration),
    Lease(Id),
    Trim,
}

struct Worker<P> {
    poll: Poll,
    commands: Consumer<(Id, Command<P>)>,
    events: Producer<(Id, Event)>,
    signals: Arc<Signals>,
    common: Arc<Common>,
    scratch: Vec<u8>,
    /// Tokens to visit in this turn.
    due: VecDeque<Id>,
    /// Tokens whose events did not fit in the ring.
    blocked: Vec<Id>,
    timers: BinaryHeap<Reverse<(Instant, Alarm)>>,
    /// Events have been pushed since the caller was last alerted.
    reported: bool,
}

type Table<P> = TableReader<Connection<P>>;

fn find<P>(table: &Table<P>, id: Id) -> Option<&Connection<P>> {
    table.get(slot_of(id)).filter(|connection| connection.id == id && !connection.doomed.load(Relaxed))
}

impl<P: Part> Worker<P> {
    fn run(&mut self, mut table: Table<P>) -> io::Result<()> {
        let mut ready = Events::with_capacity(1024);
        self.set(TRIM_PERIOD, Alarm::Trim);
        table.online();
        while !self.signals.stop.load(Relaxed) {
            self.wait(&mut table, &mut ready)?;
            self.due.extend(ready.iter().map(|event| event.token()).filter(|&token| token != WAKER).map(|t| t.0 as Id));
            self.due.extend(self.blocked.drain(..));
            self.obey(&table);
            self.ring_alarms(&table);
            // A connection that is both busy and ready must not be in line twice, or it would multiply.
            self.due.make_contiguous().sort_unstable();
            let mut last = None;
            for _ in 0..self.due.len() {
                let id = self.due.pop_front();
                if let Some(id) = id.filter(|_| id != last) {
                    self.attend(&table, id);
                }
                last = id;
            }
            if std::mem::take(&mut self.reported) {
                self.common.alert_caller();
            }
        }
        Ok(())
    }

    fn wait(&mut self, table: &mut Table<P>, ready: &mut Events) -> io::Result<()> {
        let alarm = self.timers.peek().map(|Reverse((at, _))| at.saturating_duration_since(Instant::now()));
        let mut timeout = if self.blocked.is_empty() { alarm } else { Some(RETRY_PERIOD) };
        // AcqRel pairs with the swap in `Handle::command`.
        let sleeps = self.due.is_empty() && {
            self.signals.asleep.swap(true, AcqRel);
            self.commands.is_empty()
        };
        if sleeps {
            table.offline();
        } else {
            table.quiescent();
            timeout = Some(Duration::ZERO);
        }
        let result = self.poll.poll(ready, timeout);
        // Relaxed: a stale true only costs the caller a needless wake.
        self.signals.asleep.store(false, Relaxed);
        if sleeps {
            table.online();
        }
        result.or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) })
    }

    fn obey(&mut self, table: &Table<P>) {
        for _ in 0..RING_SIZE {
            let Some((id, command)) = self.commands.pop() else { return };
            let Some(connection) = find(table, id) else { continue };
            let mut state = connection.state.take();
            if !matches!(command, Command::Watch) {
                self.due.push_back(id);
            }
            match command {
                Command::Send(frames) => state.send(frames),
                Command::Admit(Admission { limits, heartbeat, report_every }) => {
                    state.report_every = report_every;
                    state.receiver.decoder.admit(limits);
                    if let Some(period) = heartbeat {
                        self.set(period, Alarm::Heartbeat(id, period));
                    }
                }
                Command::Pause(paused) => state.paused = paused,
                Command::End => state.end(),
                Command::Visit => {}
                Command::Watch => self.set(LEASE_PERIOD, Alarm::Lease(id)),
            }
            // Release pairs with the Acquire in `Engine::send`, which then writes behind this command's frames.
            connection.commands.fetch_sub(1, Release);
        }
    }

    fn ring_alarms(&mut self, table: &Table<P>) {
        let now = Instant::now();
        while self.timers.peek().is_some_and(|Reverse((at, _))| *at <= now) {
            let Some(Reverse((_, alarm))) = self.timers.pop() else { return };
            match alarm {
                Alarm::Trim => {
                    self.common.pool.trim();
                    // A long heartbeat period would otherwise keep the alarms of closed connections for as long.
                    self.timers.retain(|Reverse((_, alarm))| match alarm {
                        Alarm::Heartbeat(id, _) => find(table, *id).is_some(),
                        _ => true,
                    });
                    self.set(TRIM_PERIOD, alarm);
                }
                Alarm::Heartbeat(id, period) => {
                    let Some(connection) = find(table, id) else { continue };
                    if connection.state.take().beat() {
                        self.due.push_back(id);
                    }
                    self.set(period, alarm);
                }
                Alarm::Lease(id) => {
                    let Some(connection) = find(table, id) else { continue };
                    // A caller that holds the claim is evidently still there.
                    if connection.state.try_take().is_none_or(|mut state| self.review_lease(id, &mut state)) {
                        self.set(LEASE_PERIOD, alarm);
                    }
                }
            }
        }
    }

    /// Returns whether to go on watching.
    fn review_lease(&mut self, id: Id, state: &mut State<P>) -> bool {
        state.watched = std::mem::take(&mut state.renewed);
        if !state.watched && std::mem::take(&mut state.leased) {
            self.due.push_back(id);
        }
        state.watched
    }

    fn attend(&mut self, table: &Table<P>, id: Id) {
        if id as usize & LISTENER != 0 {
            match self.events.push((id & !(LISTENER as Id), Event::Acceptable)) {
                Ok(()) => self.reported = true,
                Err(_) => self.blocked.push(id),
            }
            return;
        }
        let Some(connection) = find(table, id) else { return };
        let Some(mut state) = connection.state.try_take() else {
            self.due.push_back(id);
            // The caller is inside a system call, and may need this core to finish it.
            return thread::yield_now();
        };
        if connection.visit(&mut state, Visit::Full, self.poll.registry(), &mut self.scratch) {
            self.due.push_back(id);
        }
        let queue = &mut state.receiver.events.queue;
        while let Some(event) = queue.pop_front() {
            self.reported = true;
            if let Err((_, event)) = self.events.push((id, event)) {
                queue.push_front(event);
                return self.blocked.push(id);
            }
        }
        queue.shrink_to(8);
    }

    fn set(&mut self, delay: Duration, alarm: Alarm) {
        self.timers.push(Reverse((Instant::now() + delay, alarm)));
    }
}
