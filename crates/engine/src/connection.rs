//! A connection, and the reading and writing that its owner does.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use mio::{Interest, Registry, Token};
use net_queue_frame::{Encoder, Fault, HEADER_SIZE, kind};
use net_queue_handover::Owned;

use crate::Part;
use crate::common::Admission;
use crate::event::{End, Event, Id};
use crate::pool::Pool;
use crate::receiver::Receiver;
use crate::shared_memory::Rings;
use crate::socket::Descriptor;
use crate::stream::Stream;

/// Bytes that one visit moves each way before other connections, and commands, get their turn.
const VISIT_BYTES: usize = 1 << 20;
/// On Windows, a read or write that would block makes mio report every interest that is ready once more. An interest that
/// the next visit does not act on would therefore keep the thread spinning.
const REPEATS_EVENTS: bool = cfg!(any(windows, feature = "portable"));
/// Frames of this cost in one visit are a *stream*. The caller stops there and hands the connection over, so that the
/// I/O thread reads while it decodes. That gains 7% on the benchmark's size-64B and 18% on size-1KiB.
pub const STREAM_BYTES: usize = 200 << 10;

/// What the caller and the I/O thread share of a connection. Its own atomics order nothing, so they are Relaxed.
pub struct Connection<P> {
    pub id: Id,
    pub worker: usize,
    /// Open until the caller destroys the connection.
    pub descriptor: Descriptor,
    pub state: Owned<State<P>>,
    /// The I/O thread's note to itself: its next visit should see to the heartbeat.
    pub heartbeat_due: AtomicBool,
    /// The caller's note to itself: the connection is in its queue of readable ones.
    pub readable: AtomicBool,
    /// For the caller, at any time: its bytes travel in shared memory; the I/O thread has left some unread there.
    pub shares_memory: AtomicBool,
    pub behind: AtomicBool,
    pub sent: AtomicU64,
    pub received: AtomicU64,
    pub copied: AtomicU64,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Connecting,
    /// An outgoing connection in its TLS handshake.
    Securing,
    Open,
    /// Writing what is left, and discarding what arrives.
    Ending,
    /// Waiting for the other side's close.
    Finished,
    /// [`Event::Ended`] has been queued, or the connection has been destroyed.
    Ended,
}

/// The part of a connection that only its owner touches.
pub struct State<P> {
    /// `None` once it has been destroyed.
    stream: Option<Stream>,
    phase: Phase,
    admitted: bool,
    pub paused: bool,
    pub receiver: Receiver,
    frames: Encoder<P>,
    /// Bytes of `frames` that have left, and how many of those the caller knows about.
    pub written: u64,
    pub reported: u64,
    /// Progress alone is an event once it is this much.
    report_every: u64,
    /// Bytes at the front of `frames` that are the engine's own heartbeat.
    uncounted: usize,
    /// Something other than a heartbeat has left since the last one was due.
    wrote: bool,
    /// What the I/O thread's poll watches the socket for.
    interest: Option<Interest>,
    /// While the caller owns the connection, its event loop watches the socket. Otherwise the I/O thread still does.
    pub loop_watches: bool,
    /// Bulk or a stream has moved since the I/O thread last cleared this.
    pub saw_bulk: bool,
    pub schedule: Schedule,
}

/// The I/O thread's plans for a connection.
#[derive(Default)]
pub struct Schedule {
    /// It is in the line of those that wait to be read.
    pub in_line: bool,
    /// A command has come since it was last given back, so the event loop has stopped watching it.
    pub commanded: bool,
    /// When the thread next considers giving it back, if it is keeping it because of recent bulk.
    pub review: Option<Instant>,
    /// The cost of the frames that it has read since the last review.
    pub streamed: usize,
}

/// How much of its work a visit does.
#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    /// The I/O thread's: writes, and reads until the socket is empty.
    Full,
    /// A failure is left to the `Full` visit that follows, which first reads what the peer sent before it.
    Write,
    /// The caller's. It may leave input in the socket.
    Read,
}

impl<P: Part> Connection<P> {
    pub fn new(id: Id, worker: usize, stream: Stream, connecting: bool, loop_watches: bool, pool: Arc<Pool>) -> Self {
        let descriptor = stream.descriptor();
        let state = Owned::new(State {
            stream: Some(stream),
            phase: if connecting { Phase::Connecting } else { Phase::Open },
            admitted: false,
            paused: false,
            receiver: Receiver::new(pool),
            frames: Encoder::default(),
            written: 0,
            reported: 0,
            report_every: 1,
            uncounted: 0,
            wrote: false,
            interest: None,
            loop_watches,
            saw_bulk: false,
            schedule: Schedule::default(),
        });
        let (heartbeat_due, readable, shares_memory, behind, sent, received, copied) = Default::default();
        Self { id, worker, descriptor, state, heartbeat_due, readable, shares_memory, behind, sent, received, copied }
    }

    /// Moves bytes. Returns true if there is more to do that no readiness event will announce.
    pub fn visit(&self, state: &mut State<P>, visit: Visit, scratch: &mut [u8]) -> bool {
        state.receiver.events.cost = 0;
        let outcome = catch_unwind(AssertUnwindSafe(|| self.work(state, visit, scratch)))
            .unwrap_or_else(|panic| Err(End::Panic(panic_message(&*panic))));
        self.sent.store(state.written, Relaxed);
        if visit == Visit::Full {
            state.schedule.streamed += state.receiver.events.cost;
        }
        // Waking the caller costs more than writing 100 KiB, so progress mostly travels with other events.
        let unreported = state.written - state.reported;
        let due = unreported >= state.report_every || !state.receiver.events.queue.is_empty() || outcome.is_err();
        if unreported > 0 && due && visit != Visit::Write {
            state.reported = state.written;
            // In front, since a frame read in the same visit may be the answer to these bytes.
            state.receiver.events.queue.push_front(Event::Written(state.written));
        }
        outcome.unwrap_or_else(|end| {
            state.fail(end);
            false
        })
    }

    fn work(&self, state: &mut State<P>, visit: Visit, scratch: &mut [u8]) -> Result<bool, End> {
        if !state.is_connected()? {
            return Ok(false);
        }
        match visit {
            Visit::Write => Ok(state.write().unwrap_or(false)),
            Visit::Read => self.read(state, visit, scratch),
            Visit::Full => {
                let wrote = state.write();
                let mut more = self.read(state, visit, scratch)?;
                match wrote {
                    Ok(unfinished) => more |= unfinished,
                    // The socket still holds bytes that the peer sent before the failure.
                    Err(_) if more => {}
                    Err(error) => return Err(error.into()),
                }
                if state.stream.as_ref().is_some_and(Stream::has_backlog) {
                    more |= state.write()?;
                }
                Ok(more)
            }
        }
    }

    fn read(&self, state: &mut State<P>, visit: Visit, scratch: &mut [u8]) -> Result<bool, End> {
        let Some(stream) = &mut state.stream else { return Ok(false) };
        let receiver = &mut state.receiver;
        let ending = matches!(state.phase, Phase::Ending | Phase::Finished);
        receiver.catch_up()?;
        let mut total = 0;
        while total < VISIT_BYTES && receiver.events.cost < VISIT_BYTES {
            let count = match ending {
                true => stream.discard(scratch)?,
                false if state.paused || receiver.decoder.is_waiting() => 0,
                false => stream.read(receiver, scratch)?,
            };
            if state.phase == Phase::Securing && !stream.is_handshaking() {
                state.phase = Phase::Open;
                receiver.events.queue.push_front(Event::Connected);
            }
            if count == 0 {
                return Ok(false);
            }
            total += count;
            self.received.fetch_add(count as u64, Relaxed);
            self.copied.store(stream.copied, Relaxed);
            self.shares_memory.store(stream.shares_memory(), Relaxed);
            let bulk = receiver.decoder.lacking() > stream.bulk_size();
            state.saw_bulk |= bulk || receiver.events.cost >= STREAM_BYTES;
            if visit == Visit::Read && (state.saw_bulk || stream.is_drained()) {
                break;
            }
        }
        Ok(true)
    }
}

impl<P: Part> State<P> {
    /// Whether the caller may own it: all that it needs is to be read when a short frame arrives.
    pub fn suits_caller(&self) -> bool {
        let light = self.stream.as_ref().is_some_and(|stream| self.receiver.decoder.lacking() <= stream.bulk_size());
        light && !self.saw_bulk && self.phase == Phase::Open && self.admitted && !self.paused && !self.is_backed_up()
    }

    /// Whether writing so many bytes at once would hold the caller up for too long.
    pub fn is_bulk(&self, bytes: usize) -> bool {
        self.stream.as_ref().is_some_and(|stream| bytes > stream.bulk_size())
    }

    /// Returns whether this is the first time. A second comes when the link starts to carry several channels.
    pub fn admit(&mut self, admission: &Admission) -> bool {
        match &mut self.stream {
            Some(stream) if self.admitted => stream.limit_unsent(),
            Some(stream) => stream.admit(),
            None => {}
        }
        self.report_every = admission.report_every;
        self.receiver.decoder.admit(admission.limits);
        !std::mem::replace(&mut self.admitted, true)
    }

    pub fn send(&mut self, frames: Encoder<P>) {
        // An ended connection must never read a part: the caller may have let go of its memory.
        if self.phase != Phase::Ended {
            self.saw_bulk |= self.is_bulk(frames.len());
            self.frames.append(frames);
        }
    }

    /// Queues a heartbeat, unless something has been written since the last call.
    pub fn heartbeat(&mut self) {
        if let Some(rings) = self.rings() {
            rings.trim();
        }
        if !std::mem::take(&mut self.wrote) && self.phase == Phase::Open && !self.is_backed_up() {
            self.frames.header(kind::HEARTBEAT, 0);
            self.uncounted = HEADER_SIZE;
        }
    }

    pub fn rings(&mut self) -> Option<&mut Rings> {
        self.stream.as_mut().filter(|_| self.phase != Phase::Ended)?.rings()
    }

    /// See [`Stream::take_wake_ups`]. It belongs before a visit to a socket that may be readable.
    pub fn take_wake_ups(&mut self, scratch: &mut [u8]) -> bool {
        self.phase != Phase::Ended && self.stream.as_mut().is_some_and(|stream| stream.take_wake_ups(scratch))
    }

    /// Ends a spell of reading. Returns false if shared memory holds input that the socket will not announce.
    pub fn sleep(&mut self) -> bool {
        let reads = !self.paused && !self.receiver.decoder.is_waiting();
        let discards = matches!(self.phase, Phase::Ending | Phase::Finished);
        self.rings().filter(|_| reads || discards).is_none_or(Rings::sleep)
    }

    pub fn end(&mut self) {
        if self.phase == Phase::Open {
            self.phase = Phase::Ending;
        }
    }

    /// Closes the socket and drops all that is queued, either way.
    pub fn close(&mut self, id: Id, registry: &Registry) {
        // Closing the socket does the same, unless a child process that is just starting still shares it.
        self.set_watched(false, id, registry);
        self.abandon();
        self.stream = None;
        self.receiver.events.queue.clear();
    }

    /// Puts the socket in the I/O thread's poll, or takes it out. A failure ends the connection.
    pub fn set_watched(&mut self, watched: bool, id: Id, registry: &Registry) {
        if let Err(error) = self.register(watched && self.phase != Phase::Ended, Token(id as usize), registry) {
            self.fail(error.into());
        }
    }

    fn register(&mut self, watched: bool, token: Token, registry: &Registry) -> io::Result<()> {
        let writing = self.phase == Phase::Connecting || (self.is_backed_up() && self.rings().is_none());
        let held = self.paused || self.receiver.decoder.is_waiting() || self.schedule.in_line;
        let Some(stream) = &mut self.stream else { return Ok(()) };
        stream.expect(if watched && self.phase == Phase::Open { self.receiver.decoder.lacking() } else { 0 })?;
        let wanted = match writing {
            true if REPEATS_EVENTS && held && self.phase == Phase::Open => Interest::WRITABLE,
            true => Interest::READABLE | Interest::WRITABLE,
            false => Interest::READABLE,
        };
        match self.interest {
            Some(_) if !watched => registry.deregister(stream.source())?,
            None if watched => registry.register(stream.source(), token, wanted)?,
            Some(interest) if interest != wanted && (writing || REPEATS_EVENTS) => {
                registry.reregister(stream.source(), token, wanted)?;
            }
            // Where events are edges, an interest in writing that is no longer needed costs nothing.
            _ => return Ok(()),
        }
        self.interest = watched.then_some(wanted);
        Ok(())
    }

    /// Queues the last event. The socket stays open until the caller closes it, since its event loop may be watching.
    fn fail(&mut self, end: End) {
        let Some(stream) = self.stream.as_mut().filter(|_| self.phase != Phase::Ended) else { return };
        if matches!(end, End::Framing(Fault::Opening(_))) {
            // An answer, even an empty one, lets a TLS client tell this port from one that closed by chance.
            let mut refusal = Encoder::<P>::default();
            refusal.header(kind::REFUSAL, 0);
            let _ = stream.write(&mut refusal);
        }
        if matches!(end, End::Closed) {
            // The peer waits for this side's close, which a busy caller should not delay.
            let _ = stream.shut_down();
        }
        self.abandon();
        self.receiver.events.queue.push_back(Event::Ended(end));
    }

    fn abandon(&mut self) {
        self.phase = Phase::Ended;
        self.frames = Encoder::default();
        self.receiver.decoder = Default::default();
    }

    /// Whether it has bytes that the socket has not taken.
    fn is_backed_up(&self) -> bool {
        !self.frames.is_empty() || self.stream.as_ref().is_some_and(Stream::has_backlog)
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        // Not every system can tell before the socket is in a poll.
        if self.phase == Phase::Connecting
            && self.interest.is_some()
            && let Some(stream) = &self.stream
            && stream.finish_connecting()?
        {
            self.phase = Phase::Securing;
        }
        Ok(!matches!(self.phase, Phase::Connecting | Phase::Ended))
    }

    /// Returns true if it stopped with room left in the socket.
    fn write(&mut self) -> io::Result<bool> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        let mut total = 0;
        loop {
            if !stream.has_backlog() {
                if total >= VISIT_BYTES && !self.frames.is_empty() {
                    return Ok(true);
                }
                if stream.is_handshaking() || (self.frames.is_empty() && self.phase != Phase::Ending) {
                    return Ok(false);
                }
                if self.frames.is_empty() && stream.finish()? {
                    self.phase = Phase::Finished;
                    return Ok(false);
                }
            }
            let Some(count) = stream.write(&mut self.frames)? else { return Ok(false) };
            let own = count.min(self.uncounted);
            self.uncounted -= own;
            self.written += (count - own) as u64;
            self.wrote |= count > own;
            total += count;
        }
    }
}

pub fn panic_message(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("no message").to_owned()
}
