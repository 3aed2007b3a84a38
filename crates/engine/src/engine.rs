//! The caller's side of the engine.

use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mio::{Interest, Token};
use net_queue_frame::Encoder;
use net_queue_handover::WakeFlag;
use net_queue_qsbr::table;

use crate::Part;
use crate::common::{Admission, Command, Common, LISTENER};
use crate::connection::{Connection, Visit};
use crate::event::{Event, Id, SLOTS, slot_of};
use crate::handle::Handle;
use crate::listener::{Listener, path};
use crate::pool::Pool;
use crate::socket::{self, Kind};
use crate::stream::{SCRATCH_SIZE, Stream};
use crate::threads::{Table, Threads, find};
use crate::tls::Tls;
use crate::watcher::Watcher;

/// Bytes that a connection has written and read, and how many it moved out of a read buffer.
#[derive(Default)]
pub struct Counters {
    pub sent: u64,
    pub received: u64,
    pub copied: u64,
}

/// Dropping it joins the I/O threads and closes every socket.
///
/// Calls that name a connection which has been destroyed do nothing.
pub struct Engine<P: Part> {
    // First, so that the threads and the watcher have stopped before anything that they use is dropped.
    threads: Threads<P>,
    table: Table<P>,
    listeners: HashMap<Id, Listener>,
    common: Arc<Common>,
    /// IDs that have been retired. Each slot's next one is `SLOTS` higher.
    retired: Vec<Id>,
    slots_used: usize,
    opened: usize,
    events: VecDeque<(Id, Event)>,
    /// Connections that the event loop has found readable. Each is read when the events before it have been taken.
    readable: VecDeque<Id>,
    /// Connections with input left in shared memory, which no socket announces. They are read after the next `collect`.
    unfinished: Vec<Id>,
    scratch: Vec<u8>,
}

impl<P: Part> Engine<P> {
    /// `wake` is called on an I/O thread when the caller should [`collect`](Self::collect). Without a `watcher`, the
    /// I/O threads watch and read every socket.
    pub fn new(
        workers: usize,
        watcher: Option<Box<dyn Watcher>>,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        assert!(workers > 0, "an engine needs an I/O thread");
        let (table, readers) = table::new(SLOTS, workers);
        let common = Arc::new(Common {
            pool: Pool::new(),
            caller: WakeFlag::new(true),
            wake: Box::new(wake),
            failure: Default::default(),
        });
        let spawn = |_| Handle::spawn(readers.reader().map_err(io::Error::other)?, Arc::clone(&common));
        Ok(Self {
            threads: Threads { handles: (0..workers).map(spawn).collect::<io::Result<_>>()?, watcher },
            table,
            listeners: HashMap::new(),
            common,
            retired: Vec::new(),
            slots_used: 0,
            opened: 0,
            events: VecDeque::new(),
            readable: VecDeque::new(),
            unfinished: Vec::new(),
            scratch: vec![0; SCRATCH_SIZE],
        })
    }

    /// Why an I/O thread has died, after which the engine is of no use.
    pub fn failure(&self) -> Option<&str> {
        self.common.failure.get().map(String::as_str)
    }

    pub fn listen(&mut self, address: SocketAddr) -> io::Result<(Id, SocketAddr)> {
        let listener = socket::listen(address)?;
        let bound = listener.local_addr()?;
        Ok((self.add_listener(Listener::Tcp(listener))?, bound))
    }

    /// Makes a Unix socket with these permissions. Its file outlives the listener.
    pub fn listen_at(&mut self, path: &Path, mode: u32, shares_memory: bool) -> io::Result<Id> {
        self.add_listener(path::listen(path, mode, Kind::unix(shares_memory))?)
    }

    /// The next waiting connection. After [`Event::Acceptable`], call it until there is none.
    pub fn accept(&mut self, listener: Id, tls: Option<&Tls>) -> io::Result<Option<(Id, Option<SocketAddr>)>> {
        let Some(listener) = self.listeners.get(&listener) else { return Ok(None) };
        let (socket, kind, remote) = loop {
            match listener.accept() {
                Ok(accepted) => break accepted,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                Err(error) if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        };
        let stream = Stream::new(socket, kind, false, tls.map(Tls::start).transpose()?);
        Ok(Some((self.open(stream, false)?, remote)))
    }

    /// [`Event::Connected`] or [`Event::Ended`] follows.
    pub fn connect(&mut self, address: SocketAddr, tls: Option<&Tls>) -> io::Result<Id> {
        self.open(Stream::new(socket::connect(address)?, Kind::Tcp, true, tls.map(Tls::start).transpose()?), true)
    }

    /// As [`connect`](Self::connect), to a Unix socket.
    pub fn connect_at(&mut self, path: &Path, shares_memory: bool, tls: Option<&Tls>) -> io::Result<Id> {
        let (kind, tls) = (Kind::unix(shares_memory), tls.map(Tls::start).transpose()?);
        self.open(Stream::new(path::connect(path)?, kind, true, tls), true)
    }

    /// Sends frames. If it wrote some at once, it returns the connection's total; [`Event::Written`] tells of the rest.
    pub fn send(&mut self, id: Id, frames: Encoder<P>) -> Option<u64> {
        let connection = find(&self.table, id)?;
        let Some(mut state) = connection.state.enter().filter(|state| !state.is_bulk(frames.len())) else {
            self.threads.command(connection, Command::Send(frames));
            return None;
        };
        state.send(frames);
        connection.visit(&mut state, Visit::Write, &mut self.scratch);
        let written = state.written;
        state.reported = written;
        self.threads.leave(connection, state);
        Some(written)
    }

    /// Lets a connection go on after its first frame.
    pub fn admit(&mut self, id: Id, admission: Admission) {
        self.command(id, Command::Admit(admission));
    }

    pub fn pause(&mut self, id: Id, paused: bool) {
        self.command(id, Command::Pause(paused));
    }

    /// Writes what is queued and closes this side. [`Event::Ended`] follows when the other side has closed too.
    pub fn end(&mut self, id: Id) {
        self.command(id, Command::End);
    }

    /// Closes a connection or a listener. On return, no thread reads any part that was given to it.
    pub fn destroy(&mut self, id: Id) {
        if let Some(connection) = find(&self.table, id) {
            if let Some(watcher) = &mut self.threads.watcher {
                watcher.remove(id);
            }
            let registry = &self.threads.handles[connection.worker].registry;
            let closed = connection.state.take().map(|mut state| state.close(id, registry)).is_some();
            self.table.remove(slot_of(id));
            if !closed {
                // The I/O thread is in the middle of a visit, and may be reading a part. It is quiescent after that.
                self.table.synchronize();
            }
            self.table.reclaim();
        } else if let Some(mut listener) = self.listeners.remove(&id) {
            let _ = self.threads.handles[0].registry.deregister(listener.source());
        } else {
            return;
        }
        self.retired.push(id);
    }

    pub fn counters(&self, id: Id) -> Counters {
        find(&self.table, id).map_or_else(Counters::default, |connection| Counters {
            sent: connection.sent.load(Relaxed),
            received: connection.received.load(Relaxed),
            copied: connection.copied.load(Relaxed),
        })
    }

    /// Whether bytes wait in the connection's socket or shared memory, as they do while the caller is behind.
    pub fn has_input(&self, id: Id) -> bool {
        let Some(connection) = find(&self.table, id) else { return false };
        // SAFETY: a connection's socket is open for as long as it is in the table, which `&self` keeps as it is.
        connection.behind.load(Relaxed) || unsafe { socket::has_input(connection.descriptor) }
    }

    /// It is settled once the connection's first frame has come.
    pub fn shares_memory(&self, id: Id) -> bool {
        find(&self.table, id).is_some_and(|connection| connection.shares_memory.load(Relaxed))
    }

    /// Connections that have been destroyed, and whose memory waits for a grace period.
    pub fn unreclaimed(&self) -> usize {
        self.table.pending()
    }

    /// The event loop has found input on a socket. [`next_event`](Self::next_event) reads it.
    pub fn readable(&mut self, id: Id) {
        if find(&self.table, id).is_some_and(|connection| !connection.readable.swap(true, Relaxed)) {
            self.readable.push_back(id);
        }
    }

    /// The event loop has found an error on a socket, and no longer watches it. The I/O thread reads it to its end.
    pub fn broken(&mut self, id: Id) {
        self.command(id, Command::Watch);
    }

    /// Reads a connection over and over until it has a frame, for at most `budget`. Returns whether there are events.
    pub fn poll(&mut self, id: Id, budget: Duration) -> bool {
        self.read(id, Some(Instant::now() + budget));
        self.has_events() || self.is_unfinished()
    }

    /// Takes the I/O threads' events, for [`next_event`](Self::next_event).
    pub fn collect(&mut self) {
        self.common.caller.arm();
        self.threads.collect(&self.table, &mut self.events);
        self.table.reclaim();
        std::mem::take(&mut self.unfinished).into_iter().for_each(|id| self.readable(id));
    }

    /// Whether the caller should [`collect`](Self::collect) in its next turn, though nothing wakes it.
    pub fn is_unfinished(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// The next event, if `accept` agrees to it. Events of one connection keep their order.
    pub fn next_event(&mut self, accept: impl Fn(&Event) -> bool) -> Option<(Id, Event)> {
        loop {
            while self.events.is_empty() {
                let id = self.readable.pop_front()?;
                self.read(id, None);
            }
            self.events.front().filter(|(_, event)| accept(event))?;
            let (id, event) = self.events.pop_front()?;
            if find(&self.table, id).is_some() || self.listeners.contains_key(&id) {
                return Some((id, event));
            }
        }
    }

    /// Whether [`next_event`](Self::next_event) may have more.
    pub fn has_events(&self) -> bool {
        !self.events.is_empty() || !self.readable.is_empty()
    }

    /// Reads on the caller's thread: once, or until there is an event or the deadline has passed.
    fn read(&mut self, id: Id, deadline: Option<Instant>) {
        let Some(connection) = find(&self.table, id) else { return };
        let announced = deadline.is_none() && connection.readable.swap(false, Relaxed);
        let Some(mut state) = connection.state.enter() else {
            if announced {
                // The event loop would go on reporting input that is the I/O thread's to read.
                self.threads.command(connection, Command::Visit);
            }
            return;
        };
        // After entering, so that all that the I/O thread has read from this connection comes first.
        self.threads.collect(&self.table, &mut self.events);
        let registry = &self.threads.handles[connection.worker].registry;
        // An I/O thread that watched the socket would be woken by the very frame that this waits for.
        state.set_watched(false, id, registry);
        if announced {
            state.take_wake_ups(&mut self.scratch);
        } else if let Some(rings) = state.rings() {
            rings.stay_awake();
        }
        loop {
            connection.visit(&mut state, Visit::Read, &mut self.scratch);
            let quiet = self.events.is_empty() && state.receiver.events.queue.is_empty() && state.suits_caller();
            if !quiet || deadline.is_none_or(|deadline| Instant::now() >= deadline) {
                break;
            }
        }
        if state.suits_caller() && !state.sleep() {
            self.unfinished.push(id);
        }
        if !state.loop_watches {
            state.set_watched(true, id, registry);
        }
        self.events.extend(state.receiver.events.queue.drain(..).map(|event| (id, event)));
        state.receiver.events.queue.shrink_to(8);
        self.threads.leave(connection, state);
    }

    fn command(&mut self, id: Id, command: Command<P>) {
        if let Some(connection) = find(&self.table, id) {
            self.threads.command(connection, command);
        }
    }

    fn add_listener(&mut self, mut listener: Listener) -> io::Result<Id> {
        let id = self.next_id()?;
        let token = Token(id as usize | LISTENER);
        self.threads.handles[0].registry.register(listener.source(), token, Interest::READABLE)?;
        self.listeners.insert(id, listener);
        Ok(id)
    }

    fn open(&mut self, stream: Stream, connecting: bool) -> io::Result<Id> {
        let id = self.next_id()?;
        let worker = self.opened % self.threads.handles.len();
        self.opened += 1;
        let (loop_watches, pool) = (self.threads.watcher.is_some(), Arc::clone(&self.common.pool));
        self.table.insert(slot_of(id), Connection::new(id, worker, stream, connecting, loop_watches, pool));
        // The first visit registers the socket.
        self.command(id, Command::Visit);
        Ok(id)
    }

    fn next_id(&mut self) -> io::Result<Id> {
        while let Some(old) = self.retired.pop() {
            if old < 1 << 52 {
                return Ok(old + SLOTS as Id);
            }
        }
        if self.slots_used == SLOTS {
            return Err(io::Error::other(format!("an engine holds at most {SLOTS} connections")));
        }
        self.slots_used += 1;
        Ok(self.slots_used as Id - 1)
    }
}
