//! An I/O thread.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use std::thread;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use net_queue_qsbr::table::TableReader;
use net_queue_ring::spsc::{Consumer, Producer};

use crate::Part;
use crate::connection::{Connection, State, Visit};
use crate::event::{Body, Event, Id, slot_of};
use crate::handle::{Admission, Command, Common, Signals};
use crate::news::News;
use crate::stream::SCRATCH_SIZE;

/// Reading stops when this much waits for the caller, on all connections together. So a busy caller's memory depends
/// neither on its peers nor on their number, and the same few blocks go round.
pub const READ_AHEAD: usize = 8 << 20;
pub const RING_SIZE: usize = 2048;
pub const WAKER: Token = Token(usize::MAX);
/// Set in a listener's token.
pub const LISTENER: usize = 1 << 62;
/// A lease that the caller has not renewed for this long goes back to the I/O thread.
const LEASE_PERIOD: Duration = Duration::from_millis(10);
const NAP: Duration = Duration::from_millis(2);
const TRIM_PERIOD: Duration = Duration::from_secs(15);
/// How often a full ring of events is tried again.
const RETRY_PERIOD: Duration = Duration::from_millis(1);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    Heartbeat(Id, Duration),
    Lease(Id),
    Trim,
}

pub struct Worker<P> {
    poll: Poll,
    commands: Consumer<(Id, Command<P>)>,
    events: Producer<(Id, Event)>,
    signals: Arc<Signals>,
    common: Arc<Common>,
    scratch: Vec<u8>,
    /// Tokens to visit in this turn.
    due: VecDeque<Id>,
    /// Connections that could not be read when they were due, in the order in which they will be.
    line: VecDeque<Id>,
    /// Tokens whose events did not fit in the ring.
    blocked: Vec<Id>,
    timers: BinaryHeap<Reverse<(Instant, Alarm)>>,
    news: News,
}

type Table<P> = TableReader<Connection<P>>;

fn find<P>(table: &Table<P>, id: Id) -> Option<&Connection<P>> {
    table.get(slot_of(id)).filter(|connection| connection.id == id && !connection.doomed.load(Relaxed))
}

impl<P: Part> Worker<P> {
    pub fn new(
        poll: Poll,
        commands: Consumer<(Id, Command<P>)>,
        events: Producer<(Id, Event)>,
        signals: Arc<Signals>,
        common: Arc<Common>,
    ) -> Self {
        let (due, line, blocked, timers, news) = Default::default();
        let scratch = vec![0; SCRATCH_SIZE];
        Self { poll, commands, events, signals, common, scratch, due, line, blocked, timers, news }
    }

    pub fn run(&mut self, mut table: Table<P>) -> io::Result<()> {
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
                    self.attend(&table, id, false);
                }
                last = id;
            }
            while self.may_read()
                && let Some(id) = self.line.pop_front()
            {
                self.attend(&table, id, true);
            }
            let ahead = self.signals.ahead.load(Relaxed);
            let unheard = self.news.take_due(ahead, Instant::now) && !self.common.alert_caller();
            if (unheard || !self.may_read()) && self.due.is_empty() {
                self.nap(&mut table);
            }
        }
        Ok(())
    }

    /// The caller is busy, so what arrives meanwhile can gather, and need not wake this thread piece by piece.
    fn nap(&self, table: &mut Table<P>) {
        self.signals.napping.store(true, Relaxed);
        if self.commands.is_empty() && self.common.alert.load(Relaxed) {
            table.offline();
            thread::park_timeout(NAP);
            table.online();
        }
        self.signals.napping.store(false, Relaxed);
    }

    fn wait(&mut self, table: &mut Table<P>, ready: &mut Events) -> io::Result<()> {
        let alarm = self.timers.peek().map(|Reverse((at, _))| *at).into_iter().chain(self.news.deadline()).min();
        let alarm = alarm.map(|at| at.saturating_duration_since(Instant::now()));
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

    fn may_read(&self) -> bool {
        self.signals.ahead.load(Relaxed) < READ_AHEAD
    }

    /// Visits a connection. It is read if it is `first` in line, or there is no line.
    fn attend(&mut self, table: &Table<P>, id: Id, first: bool) {
        if id as usize & LISTENER != 0 {
            match self.events.push((id & !(LISTENER as Id), Event::Acceptable)) {
                Ok(()) => self.news.add_urgent(),
                Err(_) => self.blocked.push(id),
            }
            return;
        }
        let Some(connection) = find(table, id) else { return };
        let Some(mut state) = (if first { Some(connection.state.take()) } else { connection.state.try_take() }) else {
            self.due.push_back(id);
            // The caller is inside a system call, and may need this core to finish it.
            return thread::yield_now();
        };
        state.in_line &= !first;
        let turn = first || (self.line.is_empty() && self.may_read());
        if !turn && !std::mem::replace(&mut state.in_line, true) {
            self.line.push_back(id);
        }
        let clear = self.report(id, &mut state);
        let visit = if turn && clear { Visit::Full } else { Visit::Waiting };
        if connection.visit(&mut state, visit, self.poll.registry(), &mut self.scratch) {
            self.due.push_back(id);
        }
        if state.receiver.events.cost > 0 {
            self.signals.ahead.fetch_add(state.receiver.events.cost, Relaxed);
            if !state.is_streaming() {
                self.news.add_urgent();
            }
        }
        if !clear || !self.report(id, &mut state) {
            self.news.add_urgent();
            self.blocked.push(id);
        }
    }

    /// Passes a connection's events on. Returns false if the ring has no room for all of them.
    fn report(&mut self, id: Id, state: &mut State<P>) -> bool {
        let queue = &mut state.receiver.events.queue;
        while let Some(event) = queue.pop_front() {
            match event {
                Event::Frame { body: Body::Long(..) | Body::Merged(..), .. } => self.news.add_long_frame(),
                _ => self.news.add_urgent(),
            }
            if let Err((_, event)) = self.events.push((id, event)) {
                queue.push_front(event);
                return false;
            }
        }
        queue.shrink_to(8);
        true
    }

    fn set(&mut self, delay: Duration, alarm: Alarm) {
        self.timers.push(Reverse((Instant::now() + delay, alarm)));
    }
}
