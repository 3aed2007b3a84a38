//! One end of a link that has moved to shared memory.

use std::io::{self, ErrorKind, Read, Write};

use mio::net::TcpStream;
use net_queue_frame::Encoder;
use net_queue_ring::bytes::{Corrupt, Reader, Writer};

use super::region::{Region, Ring};
use super::{LARGEST, SMALLEST};
use crate::Part;
use crate::event::End;

/// A position moves after at most so many bytes, so that the two sides copy at the same time.
const PIECE: usize = 128 << 10;

pub struct Rings {
    region: Region,
    /// The index of the ring that this end writes.
    own: usize,
    reader: Reader,
    writer: Writer,
    /// The capacity that has memory. The writer changes to it once its ring is empty.
    committed: u32,
    /// More than the smallest capacity has waited to be written since the last `trim`.
    busy: bool,
    /// A server's, until it admits the link: the socket still brings the first frame.
    pub opening: bool,
    /// The socket has ended, so what the ring holds is the last.
    closed: bool,
}

impl Rings {
    pub fn client(region: Region) -> Box<Self> {
        Self::new(region, 0, false)
    }

    pub fn server(region: Region) -> Box<Self> {
        Self::new(region, 1, true)
    }

    fn new(region: Region, own: usize, opening: bool) -> Box<Self> {
        let (reader, writer) = (Reader::default(), Writer::new(SMALLEST));
        Box::new(Self { region, own, reader, writer, committed: SMALLEST, busy: false, opening, closed: false })
    }

    /// Reads from the socket once. Returns whether that found wake-ups.
    pub fn take_wake_ups(&mut self, mut socket: &TcpStream, scratch: &mut [u8]) -> bool {
        match socket.read(scratch) {
            Ok(1..) => return true,
            Err(error) if error.kind() == ErrorKind::Interrupted => return true,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // A peer that closes with wake-ups unread causes a reset, and its last bytes are in the ring all the same.
            _ => self.closed = true,
        }
        false
    }

    /// Returns 0 if the ring is empty.
    pub fn read(&mut self, socket: &TcpStream, target: &mut [u8]) -> Result<usize, End> {
        let length = target.len().min(PIECE);
        let incoming = self.region.ring(1 - self.own);
        let (count, wakes) = self.reader.read(&incoming, &mut target[..length]).map_err(damaged)?;
        if wakes {
            wake(socket);
        }
        if count == 0 && self.closed { Err(End::Closed) } else { Ok(count) }
    }

    pub fn is_drained(&self) -> bool {
        self.reader.is_drained()
    }

    /// Damage counts as input, so that a read follows and reports it.
    pub fn has_input(&mut self) -> bool {
        self.reader.has_input(&self.region.ring(1 - self.own)) != Ok(false)
    }

    /// Has the peer send a wake-up with its next bytes. Returns false if there is something to read already.
    pub fn sleep(&mut self) -> bool {
        !self.closed && self.reader.sleep(&self.region.ring(1 - self.own)) == Ok(true)
    }

    pub fn stay_awake(&self) {
        self.reader.stay_awake(&self.region.ring(1 - self.own));
    }

    /// Returns `None` if the ring is full. A wake-up then comes when the peer has read from it.
    pub fn write<P: Part>(&mut self, socket: &TcpStream, frames: &Encoder<P>) -> io::Result<Option<usize>> {
        let ring = self.region.ring(self.own);
        if frames.len() > SMALLEST as usize {
            self.busy = true;
            let wanted = (4 * frames.len().min(LARGEST as usize / 4)).next_power_of_two() as u32;
            if wanted > self.committed && ring.commit(wanted) {
                self.committed = wanted;
            }
        }
        loop {
            let count = copy(&mut self.writer, &ring, self.committed, frames).map_err(damaged)?;
            if count > 0 {
                if self.writer.publish(&ring) {
                    wake(socket);
                }
                return Ok(Some(count));
            }
            if self.writer.sleep(&ring).map_err(damaged)? {
                return Ok(None);
            }
        }
    }

    /// Shrinks a ring that has not been needed since the last call. It must be empty: a stopped peer may go on reading.
    pub fn trim(&mut self) {
        let ring = self.region.ring(self.own);
        let idle = !std::mem::take(&mut self.busy) && self.committed > SMALLEST;
        if idle && self.writer.resize(&ring, SMALLEST) == Ok(true) {
            ring.release();
            ring.commit(SMALLEST);
            self.committed = SMALLEST;
        }
    }
}

/// Copies up to a piece. It copies nothing while the ring waits to become empty, for its new `capacity`.
fn copy<P: Part>(writer: &mut Writer, ring: &Ring<'_>, capacity: u32, frames: &Encoder<P>) -> Result<usize, Corrupt> {
    if writer.capacity() != capacity && !writer.resize(ring, capacity)? {
        return Ok(0);
    }
    let mut total = 0;
    for bytes in frames.slices() {
        let count = writer.write(ring, &bytes[..bytes.len().min(PIECE - total)])?;
        total += count;
        if count < bytes.len() {
            break;
        }
    }
    Ok(total)
}

fn wake(mut socket: &TcpStream) {
    // If the socket is full, the peer has wake-ups to read. If it is broken, reading tells.
    let _ = socket.write(&[0xff]);
}

fn damaged(_: Corrupt) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "the peer has damaged the shared memory")
}
