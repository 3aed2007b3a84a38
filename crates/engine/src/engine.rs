mod polling;

use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::time::Instant;

use mio::net::TcpListener;
use mio::{Interest, Token};
use net_queue_frame::Encoder;
use net_queue_qsbr::table::{self, TableWriter};

use crate::Part;
use crate::connection::{Connection, Visit};
use crate::event::{Event, Id, SLOTS, slot_of};
use crate::handle::{Admission, Command, Common, Handle};
use crate::pool::Pool;
use crate::socket::{self, tune};
use crate::spin::Spin;
use crate::stream::{SCRATCH_SIZE, Stream};
use crate::tls::Tls;
use crate::worker::LISTENER;

/// The most that the caller writes or waits for by itself. More is bulk, which would hold it up for too long.
const INLINE_BYTES: usize = 320 * 1024;

/// Bytes that a connection has written and read, and how many it moved out of a read buffer.
#[derive(Default)]
pub struct Counters {
    pub sent: u64,
    pub received: u64,
    pub copied: u64,
}

/// The caller's side of the engine. Dropping it joins the I/O threads and closes every socket.
///
/// Calls that name a connection which has been destroyed do nothing.
pub struct Engine<P: Part> {
    // First, so that the threads have stopped before anything that they use is dropped.
    workers: Vec<Handle<P>>,
    table: TableWriter<Connection<P>>,
    listeners: HashMap<Id, TcpListener>,
    common: Arc<Common>,
    /// IDs that have been retired. Each slot's next one is `SLOTS` higher.
    retired: Vec<Id>,
    slots_used: usize,
    opened: usize,
    events: VecDeque<(Id, Event)>,
    lease: Option<Id>,
    spin: Spin,
    scratch: Vec<u8>,
}

impl<P: Part> Engine<P> {
    /// `wake` is called on an I/O thread when the caller should [`collect`](Self::collect).
    pub fn new(workers: usize, wake: impl Fn() + Send + Sync + 'static) -> io::Result<Self> {
        assert!(workers > 0, "an engine needs an I/O thread");
        let (table, readers) = table::new(SLOTS, workers);
        let common = Arc::new(Common {
            pool: Pool::new(),
            alert: false.into(),
            wake: Box::new(wake),
            failure: Default::default(),
        });
        let spawn = |_| Handle::spawn(readers.reader().map_err(io::Error::other)?, Arc::clone(&common));
        Ok(Self {
            workers: (0..workers).map(spawn).collect::<io::Result<_>>()?,
            table,
            listeners: HashMap::new(),
            common,
            retired: Vec::new(),
            slots_used: 0,
            opened: 0,
            events: VecDeque::new(),
            lease: None,
            spin: Spin::default(),
            scratch: vec![0; SCRATCH_SIZE],
        })
    }

    /// Why an I/O thread has died, after which the engine is of no use.
    pub fn failure(&self) -> Option<&str> {
        self.common.failure.get().map(String::as_str)
    }

    pub fn listen(&mut self, address: SocketAddr) -> io::Result<(Id, SocketAddr)> {
        let mut listener = socket::listen(address)?;
        let (bound, id) = (listener.local_addr()?, self.next_id()?);
        self.workers[0].registry.register(&mut listener, Token(id as usize | LISTENER), Interest::READABLE)?;
        self.listeners.insert(id, listener);
        Ok((id, bound))
    }

    /// The next waiting connection. After [`Event::Acceptable`], call it until there is none.
    pub fn accept(&mut self, listener: Id, tls: Option<&Tls>) -> io::Result<Option<(Id, SocketAddr)>> {
        let Some(listener) = self.listeners.get(&listener) else { return Ok(None) };
        let (socket, remote) = loop {
            match listener.accept() {
                Ok(accepted) => break accepted,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                Err(error) if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        };
        // It fails only on a socket that is already broken, which its first read reports.
        let _ = tune(&socket);
        let stream = Stream::new(socket, tls.map(Tls::start).transpose()?);
        Ok(Some((self.open(stream, false)?, remote)))
    }

    /// [`Event::Connected`] or [`Event::Ended`] follows.
    pub fn connect(&mut self, address: SocketAddr, tls: Option<&Tls>) -> io::Result<Id> {
        self.open(Stream::new(socket::connect(address)?, tls.map(Tls::start).transpose()?), true)
    }

    /// Sends frames. If it wrote some at once, it returns the connection's total; [`Event::Written`] tells of the rest.
    pub fn send(&mut self, id: Id, frames: Encoder<P>) -> Option<u64> {
        let connection = find(&self.table, id)?;
        let worker = &mut self.workers[connection.worker];
        // Acquire pairs with the I/O thread's `fetch_sub`: at 0, every earlier frame is in the connection's queue.
        let inline = frames.len() <= INLINE_BYTES && connection.commands.load(Acquire) == 0;
        let Some(mut state) = inline.then(|| connection.state.try_take()).flatten().filter(|s| !s.is_backed_up())
        else {
            worker.command(connection, Command::Send(frames));
            return None;
        };
        state.send(frames);
        let more = connection.visit(&mut state, Visit::Write, &worker.registry, &mut self.scratch);
        state.reported = state.written;
        let (written, eventful) = (state.written, !state.receiver.events.queue.is_empty());
        drop(state);
        if more || eventful {
            worker.command(connection, Command::Visit);
        }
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
            connection.doomed.store(true, Relaxed);
            let mut state = connection.state.take();
            state.close(&self.workers[connection.worker].registry);
            state.receiver.events.queue.clear();
            drop(state);
            self.table.remove(slot_of(id));
            self.table.reclaim();
        } else if let Some(mut listener) = self.listeners.remove(&id) {
            let _ = self.workers[0].registry.deregister(&mut listener);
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

    /// Whether bytes wait in the connection's socket, as they do while the caller is behind.
    pub fn has_input(&self, id: Id) -> bool {
        find(&self.table, id).is_some_and(|connection| connection.state.take().has_input())
    }

    /// Takes the I/O threads' events, for [`next_event`](Self::next_event).
    pub fn collect(&mut self) {
        // AcqRel pairs with the swap in `Common::alert_caller`.
        self.common.alert.swap(false, AcqRel);
        for worker in &mut self.workers {
            worker.collect(&mut self.events);
        }
        if self.events.iter().any(|(_, event)| matches!(event, Event::Frame { .. })) {
            self.spin.arrived(Instant::now);
        }
    }

    /// The next collected event, if `accept` agrees to it. Events of one connection keep their order.
    pub fn next_event(&mut self, accept: impl Fn(&Event) -> bool) -> Option<(Id, Event)> {
        loop {
            self.events.front().filter(|(_, event)| accept(event))?;
            let (id, event) = self.events.pop_front()?;
            if find(&self.table, id).is_some() || self.listeners.contains_key(&id) {
                return Some((id, event));
            }
        }
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    fn command(&mut self, id: Id, command: Command<P>) {
        if let Some(connection) = find(&self.table, id) {
            self.workers[connection.worker].command(connection, command);
        }
    }

    fn open(&mut self, stream: Stream, connecting: bool) -> io::Result<Id> {
        let id = self.next_id()?;
        let worker = self.opened % self.workers.len();
        self.opened += 1;
        let pool = Arc::clone(&self.common.pool);
        self.table.insert(slot_of(id), Connection::new(id, worker, stream, connecting, pool));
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

fn find<P>(table: &TableWriter<Connection<P>>, id: Id) -> Option<&Connection<P>> {
    table.get(slot_of(id)).filter(|connection| connection.id == id)
}
