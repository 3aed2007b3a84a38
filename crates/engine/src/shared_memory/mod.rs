//! A Unix socket's bytes, carried in shared memory.
//!
//! The client sends its first frame on the socket, with the descriptor of a region attached. A server that maps the
//! region marks it as accepted, and writes everything to its ring. The client looks at that mark when the socket first
//! becomes readable. From then on the socket carries only wake-ups, and its end tells that the peer has gone. Without
//! the mark, as with a peer or a proxy that takes no descriptor, the link is an ordinary one.

#[cfg_attr(any(not(target_os = "linux"), feature = "portable"), path = "absent.rs")]
mod region;
mod rings;

use std::io::{self, Write};

use mio::net::TcpStream;
use net_queue_frame::{Encoder, HEADER_SIZE, MAX_LENGTH};
use region::{Offer, Region};
pub use rings::Rings;

use crate::Part;

/// The capacities of a ring. It starts with the first, grows with what is written, and shrinks when that has stopped.
const SMALLEST: u32 = 32 << 10;
const LARGEST: u32 = 2 << 20;

/// What carries a stream's bytes.
pub enum Carrier {
    Socket,
    /// A server's, before it has read or written.
    Expecting,
    /// A client's, before it has heard from the server.
    Offering(Offering),
    Memory(Box<Rings>),
}

impl Carrier {
    pub fn offer() -> Self {
        let offering = |(region, offer)| Self::Offering(Offering { region, offer: Some(offer), left: 0 });
        Region::create().map_or(Self::Socket, offering)
    }

    /// A server's first read.
    pub fn receive(&mut self, socket: &TcpStream, target: &mut [u8]) -> io::Result<usize> {
        let (count, region) = region::receive(socket, target)?;
        *self = region.map_or(Self::Socket, |region| Self::Memory(Rings::server(region)));
        Ok(count)
    }

    /// For a client that has heard from the server.
    pub fn settle(&mut self) {
        *self = match std::mem::replace(self, Self::Socket) {
            Self::Offering(Offering { region, .. }) if region.is_accepted() => Self::Memory(Rings::client(region)),
            _ => Self::Socket,
        };
    }
}

pub struct Offering {
    region: Region,
    offer: Option<Offer>,
    /// What is left of the first frame, once the offer has gone.
    left: usize,
}

impl Offering {
    /// Writes the first frame. Those behind it wait until it is known where they go.
    pub fn write<P: Part>(&mut self, mut socket: &TcpStream, frames: &Encoder<P>) -> io::Result<usize> {
        let bytes = frames.slices().next().unwrap_or_default();
        if let (Some(_), Some(header)) = (&self.offer, bytes.first_chunk()) {
            self.left = HEADER_SIZE + (u64::from_be_bytes(*header) & MAX_LENGTH) as usize;
        }
        let bytes = &bytes[..bytes.len().min(self.left)];
        if bytes.is_empty() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        // The system may refuse the descriptor alone.
        let offered = self.offer.as_ref().and_then(|offer| offer.send(socket, bytes).ok());
        let count = offered.map_or_else(|| socket.write(bytes), Ok)?;
        self.offer = None;
        self.left -= count;
        Ok(count)
    }
}
