//! Stands for `region.rs` on systems without `memfd`. No region ever exists, so links stay on their sockets.

use std::io::{self, Read};

use mio::net::TcpStream;
use net_queue_ring::bytes::{Header, Memory};

pub enum Region {}
pub enum Offer {}
pub type Ring<'a> = &'a Region;

impl Region {
    pub fn create() -> Option<(Self, Offer)> {
        None
    }

    pub fn is_accepted(&self) -> bool {
        match *self {}
    }

    pub fn ring(&self, _: usize) -> Ring<'_> {
        self
    }

    pub fn commit(&self, _: u32) -> bool {
        match *self {}
    }

    pub fn release(&self) {}
}

impl Memory for Ring<'_> {
    fn header(&self) -> &Header {
        match **self {}
    }

    fn max_capacity(&self) -> u32 {
        0
    }

    fn copy_in(&self, _: usize, _: &[u8]) {}

    fn copy_out(&self, _: usize, _: &mut [u8]) {}
}

impl Offer {
    pub fn send(&self, _: &TcpStream, _: &[u8]) -> io::Result<usize> {
        match *self {}
    }
}

pub fn receive(mut socket: &TcpStream, target: &mut [u8]) -> io::Result<(usize, Option<Region>)> {
    Ok((socket.read(target)?, None))
}
