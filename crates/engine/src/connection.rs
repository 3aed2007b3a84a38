use std::any::Any;
use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use mio::{Interest, Registry, Token};
use net_queue_frame::{BLOCK_THRESHOLD, Encoder, Fault, HEADER_SIZE, kind};

use crate::Part;
use crate::claim::Claim;
use crate::event::{End, Event, Id};
use crate::pool::Pool;
use crate::receiver::Receiver;
use crate::socket::tune;
use crate::stream::Stream;

/// Bytes that one visit moves each way before other connections, and commands, get their turn.
const VISIT_BYTES: usize = 1 << 20;
/// A poll that has found less than this goes on with a frame that has begun, to save the caller a turn.
const POLL_BYTES: usize = 200 << 10;

/// What the caller and the I/O thread share of a connection.
pub struct Connection<P> {
    pub id: Id,
    pub worker: usize,
    pub state: Claim<State<P>>,
    /// Commands in the ring. While there are any, the caller's writes must queue behind them.
    pub commands: AtomicUsize,
    /// The caller is waiting for the claim in order to close it. Only a hint, so Relaxed.
    pub doomed: AtomicBool,
    /// Counters for the caller. They order nothing, so Relaxed.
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
}

/// The part of a connection that only the holder of its claim touches.
pub struct State<P> {
    /// `None` once it has ended.
    stream: Option<Stream>,
    phase: Phase,
    pub receiver: Receiver,
    pub frames: Encoder<P>,
    /// Bytes of `frames` that have left, and how many of those the caller knows about.
    pub written: u64,
    pub reported: u64,
    /// Progress alone is an event once it is this much.
    pub report_every: u64,
    /// Bytes at the front of `frames` that are the engine's own heartbeat.
    uncounted: usize,
    wrote: bool,
    pub paused: bool,
    interest: Option<Interest>,
    /// The caller is polling the socket, which is out of the I/O thread's poll meanwhile, so as not to wake it.
    pub leased: bool,
    /// The caller has polled since the I/O thread last looked.
    pub renewed: bool,
    /// The I/O thread looks at the lease from time to time.
    pub watched: bool,
    /// It is in the I/O thread's line of those that wait to be read.
    pub in_line: bool,
}

/// How much of its work a visit does.
#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    /// Writes, and reads until the socket is empty.
    Full,
    Write,
    /// Writes. A failure is left to the `Full` visit that follows, which first reads the peer's last words.
    Waiting,
    /// Reads until there is a frame.
    Poll,
    /// Moves nothing.
    Hold,
}

impl<P: Part> Connection<P> {
    pub fn new(id: Id, worker: usize, stream: Stream, connecting: bool, pool: Arc<Pool>) -> Self {
        let state = State {
            stream: Some(stream),
            phase: if connecting { Phase::Connecting } else { Phase::Open },
            receiver: Receiver::new(pool),
            frames: Encoder::default(),
            written: 0,
            reported: 0,
            report_every: 1,
            uncounted: 0,
            wrote: false,
            paused: false,
            interest: None,
            leased: false,
            renewed: false,
            watched: false,
            in_line: false,
        };
        let (commands, doomed, sent, received, copied) = Default::default();
        Self { id, worker, state: Claim::new(state), commands, doomed, sent, received, copied }
    }

    /// Moves bytes, as the holder of the claim. Returns true if there is more to do that no readiness event will announce.
    pub fn visit(&self, state: &mut State<P>, visit: Visit, registry: &Registry, scratch: &mut [u8]) -> bool {
        state.receiver.events.cost = 0;
        let outcome = catch_unwind(AssertUnwindSafe(|| self.work(state, visit, registry, scratch)))
            .unwrap_or_else(|panic| Err(End::Panic(panic_message(&*panic))));
        self.sent.store(state.written, Relaxed);
        // Waking the caller costs more than writing 100 KiB, so progress mostly travels with other events.
        let news = state.written - state.reported;
        let due = news >= state.report_every || !state.receiver.events.queue.is_empty() || outcome.is_err();
        if news > 0 && due && matches!(visit, Visit::Full | Visit::Poll) {
            state.reported = state.written;
            // In front, since a frame read in the same visit may be the answer to these bytes.
            state.receiver.events.queue.push_front(Event::Written(state.written));
        }
        outcome.unwrap_or_else(|end| {
            if let (End::Framing(Fault::Opening(_)), Some(stream)) = (&end, &mut state.stream) {
                // An answer, even an empty one, lets a TLS client tell this port from one that closed by chance.
                let mut refusal = Encoder::<P>::default();
                refusal.header(kind::REFUSAL, 0);
                let _ = stream.write(&mut refusal);
            }
            state.close(registry);
            state.receiver.events.queue.push_back(Event::Ended(end));
            false
        })
    }

    fn work(&self, state: &mut State<P>, visit: Visit, registry: &Registry, scratch: &mut [u8]) -> Result<bool, End> {
        let mut more = false;
        if visit == Visit::Waiting {
            more = state.is_connected()? && state.write().unwrap_or(false);
        } else if visit != Visit::Hold && state.is_connected()? {
            let wrote = if visit == Visit::Poll { Ok(false) } else { state.write() };
            // After a failed write, the socket may still hold the peer's last words.
            more = (visit != Visit::Write || wrote.is_err()) && self.read(state, visit, scratch)?;
            match wrote {
                Ok(unfinished) => more |= unfinished,
                Err(_) if more && visit == Visit::Full => {}
                Err(error) => return Err(error.into()),
            }
            if state.stream.as_ref().is_some_and(Stream::has_backlog) {
                more |= state.write()?;
            }
        }
        state.register(self.id, registry)?;
        Ok(more)
    }

    fn read(&self, state: &mut State<P>, visit: Visit, scratch: &mut [u8]) -> Result<bool, End> {
        let Some(stream) = &mut state.stream else { return Ok(false) };
        let receiver = &mut state.receiver;
        let ending = matches!(state.phase, Phase::Ending | Phase::Finished);
        let callers = state.leased && visit == Visit::Full;
        receiver.catch_up()?;
        let mut total = 0;
        while total < VISIT_BYTES && receiver.events.cost < VISIT_BYTES {
            let count = match ending {
                true => stream.discard(scratch)?,
                false if state.paused || callers || receiver.decoder.is_waiting() => 0,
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
            let streaming = receiver.decoder.lacking() > 0 && receiver.events.cost < POLL_BYTES;
            if visit == Visit::Poll && !receiver.events.queue.is_empty() && !streaming {
                break;
            }
        }
        Ok(true)
    }
}

impl<P: Part> State<P> {
    pub fn is_open(&self) -> bool {
        self.stream.is_some() && self.phase == Phase::Open
    }

    /// Whether it has bytes that the socket has not taken.
    pub fn is_backed_up(&self) -> bool {
        !self.frames.is_empty() || self.stream.as_ref().is_some_and(Stream::has_backlog)
    }

    /// Whether a long payload has begun to arrive.
    pub fn is_streaming(&self) -> bool {
        self.receiver.decoder.lacking() >= BLOCK_THRESHOLD
    }

    pub fn has_input(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| stream.socket.peek(&mut [0]).is_ok_and(|count| count > 0))
    }

    pub fn send(&mut self, frames: Encoder<P>) {
        // A closed connection must never read a part: the caller has let go of its memory.
        if self.stream.is_some() {
            self.frames.append(frames);
        }
    }

    /// Queues a heartbeat, unless something has been written since the last call. Returns whether a visit is due: to
    /// write it, or so that the bytes of a slow link count as signs of life.
    pub fn beat(&mut self) -> bool {
        if !std::mem::take(&mut self.wrote) && self.is_open() && !self.is_backed_up() {
            self.frames.header(kind::HEARTBEAT, 0);
            self.uncounted = HEADER_SIZE;
        }
        self.is_backed_up() || self.stream.as_ref().is_some_and(Stream::is_patient)
    }

    pub fn end(&mut self) {
        if self.phase == Phase::Open {
            self.phase = Phase::Ending;
        }
    }

    pub fn close(&mut self, registry: &Registry) {
        if let Some(mut stream) = self.stream.take()
            && self.interest.take().is_some()
        {
            // Closing the socket does the same, unless a child process that is just starting still shares it.
            let _ = registry.deregister(&mut stream.socket);
        }
        self.frames = Encoder::default();
        self.receiver.decoder = Default::default();
        self.leased = false;
    }

    /// Brings the I/O thread's poll in line with who drives the socket and what it waits for.
    pub fn register(&mut self, id: Id, registry: &Registry) -> io::Result<()> {
        let writing = self.phase == Phase::Connecting || self.is_backed_up();
        self.leased &= !writing && self.phase == Phase::Open;
        let Some(stream) = &mut self.stream else { return Ok(()) };
        stream.expect(if self.phase == Phase::Open { self.receiver.decoder.lacking() } else { 0 })?;
        let socket = &mut stream.socket;
        let token = Token(id as usize);
        let wanted = if writing { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        match self.interest {
            Some(_) if self.leased => registry.deregister(socket)?,
            None if !self.leased => registry.register(socket, token, wanted)?,
            Some(interest) if writing && !interest.is_writable() => registry.reregister(socket, token, wanted)?,
            // Events are edges, so an interest in writing that is no longer needed costs nothing.
            _ => return Ok(()),
        }
        self.interest = (!self.leased).then_some(wanted);
        Ok(())
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        let Some(stream) = &self.stream else { return Ok(false) };
        if self.phase != Phase::Connecting {
            return Ok(true);
        }
        // Not every system answers the questions below before the socket's first readiness event.
        if self.interest.is_none() {
            return Ok(false);
        }
        if let Some(error) = stream.socket.take_error()? {
            return Err(error);
        }
        match stream.socket.peer_addr() {
            Err(error) if error.kind() == ErrorKind::NotConnected => return Ok(false),
            // Retrying a free port of the ephemeral range sooner or later connects a socket to itself.
            Ok(peer) if peer == stream.socket.local_addr()? => {
                // Closing with a reset leaves no TIME_WAIT, which would keep the server from binding the port.
                socket2::SockRef::from(&stream.socket).set_linger(Some(std::time::Duration::ZERO))?;
                return Err(ErrorKind::ConnectionRefused.into());
            }
            other => other?,
        };
        tune(&stream.socket)?;
        self.phase = Phase::Securing;
        Ok(true)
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
