//! An I/O thread.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, ErrorKind};
use std::mem::{replace, take};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mio::{Events, Poll};
use net_queue_qsbr::table::TableReader;
use net_queue_ring::spsc::{Consumer, Producer};

use crate::Part;
use crate::common::{Command, Common, LISTENER, READ_AHEAD, RING_SIZE, Report, Signals, WAKER};
use crate::connection::{Connection, STREAM_BYTES, State, Visit};
use crate::event::{Event, Id, slot_of};
use crate::shared_memory::Rings;
use crate::stream::SCRATCH_SIZE;

/// The thread keeps a connection until it has gone this long without bulk, so that a stream does not change hands
/// between its frames.
const LINGER: Duration = Duration::from_millis(2);
const TRIM_PERIOD: Duration = Duration::from_secs(15);
/// How often a full ring of reports is tried again.
const RETRY_PERIOD: Duration = Duration::from_millis(1);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Heartbeat(Id, Duration),
    /// The end of a `LINGER`.
    Review(Id),
    Trim,
}

pub struct Worker<P> {
    poll: Poll,
    commands: Consumer<(Id, Command<P>)>,
    reports: Producer<(Id, Report)>,
    signals: Arc<Signals>,
    common: Arc<Common>,
    scratch: Vec<u8>,
    /// Tokens to visit in the next round.
    due: Vec<Id>,
    /// Connections that could not be read when they were due, in the order in which they will be.
    line: VecDeque<Id>,
    /// Reports that did not fit in the ring. Nothing is read while there are any.
    overflow: VecDeque<(Id, Report)>,
    /// Reports have been pushed since the caller was last woken.
    unannounced: bool,
    timers: BinaryHeap<Reverse<(Instant, Timer)>>,
}

type Table<P> = TableReader<Connection<P>>;

fn find<P>(table: &Table<P>, id: Id) -> Option<&Connection<P>> {
    table.get(slot_of(id)).filter(|connection| connection.id == id)
}

impl<P: Part> Worker<P> {
    pub fn new(
        poll: Poll,
        commands: Consumer<(Id, Command<P>)>,
        reports: Producer<(Id, Report)>,
        signals: Arc<Signals>,
        common: Arc<Common>,
    ) -> Self {
        let (due, line, overflow, unannounced, timers) = Default::default();
        let scratch = vec![0; SCRATCH_SIZE];
        Self { poll, commands, reports, signals, common, scratch, due, line, overflow, unannounced, timers }
    }

    pub fn run(&mut self, mut table: Table<P>) -> io::Result<()> {
        let (mut ready, mut round) = (Events::with_capacity(1024), Vec::new());
        self.set_timer(TRIM_PERIOD, Timer::Trim);
        while !self.signals.stop.load(Relaxed) {
            self.wait(&mut ready)?;
            self.due.extend(ready.iter().map(|event| event.token()).filter(|&token| token != WAKER).map(|t| t.0 as Id));
            self.unannounced |= self.push_overflow();
            table.online();
            self.run_commands(&table);
            self.run_timers(&table);
            round.append(&mut self.due);
            // A connection that is both unfinished and ready must be visited once, or its entries would multiply.
            round.sort_unstable();
            round.dedup();
            for id in round.drain(..) {
                self.attend(&table, id, false);
                table.quiescent();
            }
            while self.may_read()
                && let Some(id) = self.line.pop_front()
            {
                self.attend(&table, id, true);
                table.quiescent();
            }
            table.offline();
            if take(&mut self.unannounced) && self.common.caller.fire() {
                (self.common.wake)();
            }
        }
        Ok(())
    }

    /// Sleeps until there is work, and fetches the sockets' readiness.
    fn wait(&mut self, ready: &mut Events) -> io::Result<()> {
        let sleeps = self.due.is_empty() && {
            self.signals.thread.arm();
            self.commands.is_empty()
        };
        let timeout = match (sleeps, self.overflow.is_empty()) {
            (false, _) => Some(Duration::ZERO),
            (true, false) => Some(RETRY_PERIOD),
            (true, true) => self.timers.peek().map(|Reverse((at, _))| at.saturating_duration_since(Instant::now())),
        };
        let result = self.poll.poll(ready, timeout);
        self.signals.thread.disarm();
        result.or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) })
    }

    fn run_commands(&mut self, table: &Table<P>) {
        for _ in 0..RING_SIZE {
            let Some((id, command)) = self.commands.pop() else { return };
            // With a command under way, the caller uses a connection only to destroy it.
            let Some(mut state) = find(table, id).and_then(|connection| connection.state.take()) else { continue };
            match command {
                Command::Send(frames) => state.send(frames),
                Command::Admit(admission) => {
                    let first = state.admit(&admission);
                    if let Some(period) = admission.heartbeat.filter(|_| first) {
                        self.set_timer(period, Timer::Heartbeat(id, period));
                    }
                }
                Command::Pause(paused) => state.paused = paused,
                Command::End => state.end(),
                Command::Visit => {}
                Command::Watch => state.loop_watches = false,
            }
            state.schedule.commanded = true;
            state.command_done();
            self.due.push(id);
        }
    }

    fn run_timers(&mut self, table: &Table<P>) {
        let now = Instant::now();
        while self.timers.peek().is_some_and(|Reverse((at, _))| *at <= now) {
            let Some(Reverse((_, timer))) = self.timers.pop() else { return };
            match timer {
                Timer::Trim => {
                    self.common.pool.trim();
                    // A long heartbeat period would otherwise keep the timers of closed connections for as long.
                    self.timers.retain(|Reverse((_, timer))| match timer {
                        Timer::Heartbeat(id, _) => find(table, *id).is_some(),
                        _ => true,
                    });
                    self.set_timer(TRIM_PERIOD, timer);
                }
                Timer::Heartbeat(id, period) => {
                    let Some(connection) = find(table, id) else { continue };
                    // The visit also reads, so that bytes below the socket's low-water mark count as signs of life.
                    connection.heartbeat_due.store(true, Relaxed);
                    self.due.push(id);
                    self.set_timer(period, timer);
                }
                Timer::Review(id) => self.due.push(id),
            }
        }
    }

    fn may_read(&self) -> bool {
        self.overflow.is_empty() && self.signals.ahead.load(Relaxed) < READ_AHEAD
    }

    /// Visits a connection, and gives it back if it suits the caller. It is read if it is `first` in line, or there is
    /// no line.
    fn attend(&mut self, table: &Table<P>, id: Id, first: bool) {
        if id as usize & LISTENER != 0 {
            return self.report(id & !(LISTENER as Id), Report::Event(Event::Acceptable));
        }
        let Some(connection) = find(table, id) else { return };
        // If the caller is using it, a command follows.
        let Some(mut state) = connection.state.take() else { return };
        if connection.heartbeat_due.swap(false, Relaxed) {
            state.heartbeat();
        }
        state.schedule.in_line &= !first;
        let reads = first || (self.line.is_empty() && self.may_read());
        // Twice, since the socket's end may lie behind the wake-ups, and it announces nothing again.
        let mut unfinished = state.take_wake_ups(&mut self.scratch) && state.take_wake_ups(&mut self.scratch);
        unfinished |= connection.visit(&mut state, if reads { Visit::Full } else { Visit::Write }, &mut self.scratch);
        unfinished = unfinished || (reads && !state.sleep());
        connection.behind.store(!reads && state.rings().is_some_and(Rings::has_input), Relaxed);
        if unfinished {
            self.due.push(id);
        }
        self.signals.ahead.fetch_add(state.receiver.events.cost, Relaxed);
        self.report_events(id, &mut state);
        // The caller must not read newer frames while older ones are still in `overflow`.
        if (!reads || !self.overflow.is_empty()) && !replace(&mut state.schedule.in_line, true) {
            self.line.push_back(id);
        }
        let keeps = self.lingers(id, &mut state) || unfinished || state.schedule.in_line || !state.suits_caller();
        let watched = keeps || !state.loop_watches;
        state.set_watched(watched, id, self.poll.registry());
        // That may have ended the connection.
        if self.report_events(id, &mut state) || keeps {
            return;
        }
        let unwatched = take(&mut state.schedule.commanded) && state.loop_watches;
        state.give_back();
        if unwatched {
            self.report(id, Report::Returned);
        }
    }

    /// Whether to keep a connection because it has lately carried bulk or a stream.
    fn lingers(&mut self, id: Id, state: &mut State<P>) -> bool {
        if state.schedule.review.is_some_and(|at| Instant::now() < at) {
            return true;
        }
        let streams = take(&mut state.schedule.streamed) >= STREAM_BYTES;
        state.schedule.review =
            (take(&mut state.saw_bulk) || streams).then(|| self.set_timer(LINGER, Timer::Review(id)));
        state.schedule.review.is_some()
    }

    /// Returns whether there were any.
    fn report_events(&mut self, id: Id, state: &mut State<P>) -> bool {
        let queue = &mut state.receiver.events.queue;
        let any = !queue.is_empty();
        queue.drain(..).for_each(|event| self.report(id, Report::Event(event)));
        queue.shrink_to(8);
        any
    }

    fn report(&mut self, id: Id, report: Report) {
        self.overflow.push_back((id, report));
        self.unannounced |= self.push_overflow();
    }

    /// Moves what fits into the ring. Returns whether anything did.
    fn push_overflow(&mut self) -> bool {
        let before = self.overflow.len();
        while let Some(entry) = self.overflow.pop_front() {
            if let Err(entry) = self.reports.push(entry) {
                self.overflow.push_front(entry);
                break;
            }
        }
        self.overflow.len() < before
    }

    fn set_timer(&mut self, delay: Duration, timer: Timer) -> Instant {
        let at = Instant::now() + delay;
        self.timers.push(Reverse((at, timer)));
        at
    }
}
