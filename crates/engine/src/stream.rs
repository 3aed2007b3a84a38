//! One step of reading or writing on a socket, with or without TLS, or on the shared memory in its place.

use std::io::{self, BufRead, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::net::Shutdown;
use std::ops::RangeInclusive;

use mio::event::Source;
use mio::net::TcpStream;
use net_queue_frame::{Encoder, HEADER_SIZE};

use crate::Part;
use crate::event::End;
use crate::pages::STEP;
use crate::receiver::Receiver;
use crate::shared_memory::{Carrier, Rings};
use crate::socket::{self, Descriptor, Kind, set_low_water};
use crate::tls;

/// The size of a thread's read buffer.
pub const SCRATCH_SIZE: usize = 128 * 1024;
const PEEK_SIZE: usize = 8 * 1024;
/// So much is read without looking first, on a link whose last read was shorter and brought only whole frames.
const BLIND_SIZE: usize = 512;
/// A frame or a write longer than this is *bulk*: it would hold the caller up for too long, so an I/O thread moves it.
const BULK_SIZE: usize = 320 * 1024;
const TLS_BULK_SIZE: usize = 64 * 1024;
const UNSENT_SIZE: u32 = 128 * 1024;
const MAX_SLICES: usize = 64;
/// Plain bytes encrypted ahead of the socket: enough for few system calls, and little enough to stay in the cache.
const TLS_BUFFER: usize = 256 * 1024;
/// While a payload lacks the first, the reader sleeps until that much, or the second, has come.
const LOW_WATER: RangeInclusive<usize> = 128 * 1024..=1024 * 1024;
/// The most that one call is asked to move. macOS refuses 2 GiB.
const MAX_TRANSFER: usize = 1 << 30;

pub struct Stream {
    socket: TcpStream,
    kind: Kind,
    carrier: Carrier,
    tls: Option<Box<rustls::Connection>>,
    /// How much must arrive before the socket counts as readable.
    low_water: usize,
    /// The last read was shorter than `BLIND_SIZE`, and brought only whole frames.
    terse: bool,
    /// The last read found less than it had room for.
    drained: bool,
    /// Bytes that were moved out of the read buffer.
    pub copied: u64,
}

impl Stream {
    pub fn new(socket: TcpStream, kind: Kind, outgoing: bool, mut tls: Option<rustls::Connection>) -> Self {
        if let Some(tls) = &mut tls {
            tls.set_buffer_limit(Some(TLS_BUFFER));
        }
        let carrier = match kind == Kind::Sharing && tls.is_none() {
            false => Carrier::Socket,
            true if outgoing => Carrier::offer(),
            true => Carrier::Expecting,
        };
        Self { socket, kind, carrier, tls: tls.map(Box::new), low_water: 1, terse: false, drained: false, copied: 0 }
    }

    pub fn descriptor(&self) -> Descriptor {
        socket::descriptor(&self.socket)
    }

    /// What a poll watches.
    pub fn source(&mut self) -> &mut impl Source {
        &mut self.socket
    }

    /// Returns whether an outgoing stream has connected.
    pub fn finish_connecting(&self) -> io::Result<bool> {
        Ok(self.kind != Kind::Tcp || socket::finish_connecting(&self.socket)?)
    }

    pub fn bulk_size(&self) -> usize {
        if self.tls.is_some() { TLS_BULK_SIZE } else { BULK_SIZE }
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.is_handshaking())
    }

    /// Whether TLS holds bytes for the socket.
    pub fn has_backlog(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.wants_write())
    }

    /// Says how many bytes the payload in progress lacks. Waking a thread for every segment would cost the sender of a
    /// long message a seventh of its time.
    pub fn expect(&mut self, lacking: usize) -> io::Result<()> {
        let bulk = self.kind == Kind::Tcp && self.tls.is_none() && lacking >= *LOW_WATER.start();
        let low_water = if bulk { lacking.min(*LOW_WATER.end()) } else { 1 };
        if std::mem::replace(&mut self.low_water, low_water) == low_water {
            return Ok(());
        }
        set_low_water(&self.socket, low_water)
    }

    pub fn shares_memory(&self) -> bool {
        matches!(self.carrier, Carrier::Memory(_))
    }

    /// The shared memory, once it carries both directions.
    pub fn rings(&mut self) -> Option<&mut Rings> {
        match &mut self.carrier {
            Carrier::Memory(rings) if !rings.opening => Some(rings),
            _ => None,
        }
    }

    /// The first frame has been read.
    pub fn admit(&mut self) {
        if let Carrier::Memory(rings) = &mut self.carrier {
            rings.opening = false;
        }
    }

    /// Keeps little in the kernel's buffer, where one channel's bulk would stand before another's short message.
    pub fn limit_unsent(&self) {
        if self.kind == Kind::Tcp {
            socket::limit_unsent(&self.socket, UNSENT_SIZE);
        }
    }

    /// Takes what the socket has to say about shared memory. Returns whether it may have more.
    pub fn take_wake_ups(&mut self, scratch: &mut [u8]) -> bool {
        let offering = matches!(self.carrier, Carrier::Offering(_));
        if offering && !matches!(unblocked(|| self.socket.peek(&mut [0])), Ok(None)) {
            self.carrier.settle();
        }
        match &mut self.carrier {
            Carrier::Memory(rings) if !rings.opening => rings.take_wake_ups(&self.socket, scratch),
            _ => false,
        }
    }

    /// Whether another read would probably find nothing.
    pub fn is_drained(&self) -> bool {
        self.drained
    }

    /// Reads once. Returns the bytes taken from the socket, 0 if it had none.
    pub fn read(&mut self, receiver: &mut Receiver, scratch: &mut [u8]) -> Result<usize, End> {
        if self.tls.is_some() {
            return self.read_tls(receiver, scratch);
        }
        match &mut self.carrier {
            Carrier::Socket => {}
            Carrier::Memory(rings) if rings.opening => {}
            Carrier::Offering(_) => return Ok(0),
            Carrier::Expecting => {
                let count = incoming(|| self.carrier.receive(&self.socket, &mut scratch[..BLIND_SIZE]))?;
                receiver.feed(&scratch[..count])?;
                return Ok(count);
            }
            Carrier::Memory(rings) => {
                let lacking = receiver.decoder.lacking();
                let window = receiver.decoder.window();
                let in_place = window.is_some();
                let count = rings.read(&self.socket, window.unwrap_or_else(|| &mut scratch[..lacking + BLIND_SIZE]))?;
                self.drained = rings.is_drained();
                if in_place {
                    receiver.decoder.filled(count, &mut receiver.events);
                } else {
                    receiver.feed(&scratch[..count])?;
                    self.copied += count as u64;
                }
                return Ok(count);
            }
        }
        let head = &mut scratch[..receiver.decoder.head_size()];
        if let Some(window) = receiver.decoder.window() {
            // The next frame is probably of the same kind. Reading its head in this call saves two more.
            let (length, whole) = (window.len().min(STEP), window.len() <= STEP);
            let mut targets = [IoSliceMut::new(&mut window[..length]), IoSliceMut::new(head)];
            let count = incoming(|| self.socket.read_vectored(&mut targets[..1 + usize::from(whole)]))?;
            self.drained = count <= length;
            let surplus = count.saturating_sub(length);
            receiver.decoder.filled(count - surplus, &mut receiver.events);
            receiver.feed(&head[..surplus])?;
            self.copied += surplus as u64;
            return Ok(count);
        }
        let lacking = receiver.decoder.lacking();
        if lacking > 0 {
            let count = incoming(|| self.socket.read(&mut scratch[..lacking + HEADER_SIZE]))?;
            self.drained = count <= lacking;
            receiver.feed(&scratch[..count])?;
            self.copied += count as u64;
            return Ok(count);
        }
        let count = if self.terse {
            let count = incoming(|| self.socket.read(&mut scratch[..BLIND_SIZE]))?;
            self.drained = count < BLIND_SIZE;
            receiver.feed(&scratch[..count])?;
            count
        } else {
            // Looking first costs a system call, and keeps the start of a long payload in the socket for its block.
            let seen = incoming(|| self.socket.peek(&mut scratch[..PEEK_SIZE]))?;
            let count = receiver.decoder.push(&scratch[..seen], &mut receiver.events)?;
            self.socket.read_exact(&mut scratch[..count])?;
            self.drained = count == seen && seen < PEEK_SIZE;
            count
        };
        if count > 0 {
            self.terse = count < BLIND_SIZE && receiver.decoder.head_size() == 0;
        }
        self.copied += count as u64;
        Ok(count)
    }

    /// Reads once and throws the bytes away.
    pub fn discard(&mut self, scratch: &mut [u8]) -> Result<usize, End> {
        match &mut self.carrier {
            Carrier::Memory(rings) if !rings.opening => rings.read(&self.socket, scratch),
            _ => incoming(|| self.socket.read(scratch)),
        }
    }

    /// Writes once. Returns the bytes taken from `frames`, or `None` if the socket is full.
    pub fn write<P: Part>(&mut self, frames: &mut Encoder<P>) -> io::Result<Option<usize>> {
        let count = match &mut self.carrier {
            Carrier::Memory(rings) => rings.write(&self.socket, frames)?,
            Carrier::Offering(offering) => unblocked(|| offering.write(&self.socket, frames))?,
            Carrier::Socket | Carrier::Expecting => {
                self.carrier = Carrier::Socket;
                self.write_socket(frames)?
            }
        };
        frames.advance(count.unwrap_or(0));
        Ok(count)
    }

    fn write_socket<P: Part>(&mut self, frames: &Encoder<P>) -> io::Result<Option<usize>> {
        let mut slices = [IoSlice::new(&[]); MAX_SLICES];
        let (mut used, mut room) = (0, MAX_TRANSFER);
        for (slot, bytes) in slices.iter_mut().zip(frames.slices()) {
            *slot = IoSlice::new(&bytes[..bytes.len().min(room)]);
            room -= slot.len();
            used += 1;
        }
        let slices = &slices[..used];
        Ok(match self.tls.as_deref_mut() {
            None if used == 1 => unblocked(|| self.socket.write(&slices[0]))?,
            None => unblocked(|| self.socket.write_vectored(slices))?,
            Some(tls) if tls.wants_write() => unblocked(|| tls.write_tls(&mut self.socket))?.map(|_| 0),
            Some(tls) => Some(tls.writer().write_vectored(slices)?),
        })
    }

    /// Says that nothing more will be written. With TLS that leaves a backlog, and must be called again after it.
    /// Returns whether it is done.
    pub fn finish(&mut self) -> io::Result<bool> {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
        }
        if self.has_backlog() {
            return Ok(false);
        }
        self.shut_down().map(|()| true)
    }

    /// Closes the writing side of the socket.
    pub fn shut_down(&self) -> io::Result<()> {
        match self.socket.shutdown(Shutdown::Write) {
            Err(error) if error.kind() != ErrorKind::NotConnected => Err(error),
            _ => Ok(()),
        }
    }

    fn read_tls(&mut self, receiver: &mut Receiver, scratch: &mut [u8]) -> Result<usize, End> {
        let count = incoming(|| self.socket.read(scratch))?;
        self.drained = count < scratch.len();
        let Some(tls) = self.tls.as_deref_mut() else { return Ok(0) };
        let mut rest = &scratch[..count];
        // Nothing is taken after the peer's close_notify; the end of the socket follows it.
        while !rest.is_empty() && tls.read_tls(&mut rest)? > 0 {
            if let Err(error) = tls.process_new_packets() {
                // The alert tells the other side why. If it cannot be sent, the close must do.
                while tls.wants_write() && tls.write_tls(&mut self.socket).is_ok() {}
                return Err(tls::explain(&error, tls.is_handshaking()));
            }
            let mut reader = tls.reader();
            while let Some(plain) = reader.fill_buf().ok().filter(|plain| !plain.is_empty()) {
                let length = plain.len();
                receiver.feed(plain)?;
                reader.consume(length);
            }
        }
        Ok(count)
    }
}

fn unblocked(mut call: impl FnMut() -> io::Result<usize>) -> io::Result<Option<usize>> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => return result.map(Some),
        }
    }
}

fn incoming(call: impl FnMut() -> io::Result<usize>) -> Result<usize, End> {
    match unblocked(call)? {
        Some(0) => Err(End::Closed),
        count => Ok(count.unwrap_or(0)),
    }
}
