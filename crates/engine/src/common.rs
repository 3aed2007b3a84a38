//! What passes between the caller and an I/O thread.

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use mio::Token;
use net_queue_frame::{Encoder, Limits};
use net_queue_handover::WakeFlag;

use crate::event::Event;
use crate::pool::Pool;

/// An I/O thread stops reading when this much waits for the caller, on all its connections together. So a busy caller's
/// memory depends neither on its peers nor on their number, and the same few blocks go round.
pub const READ_AHEAD: usize = 8 << 20;
/// Entries in each ring of commands or reports.
pub const RING_SIZE: usize = 2048;
pub const WAKER: Token = Token(usize::MAX);
/// Set in a listener's token.
pub const LISTENER: usize = 1 << 62;

/// How a connection goes on after its first frame.
pub struct Admission {
    pub limits: Limits,
    /// It sends a heartbeat after each such period in which the caller has sent nothing.
    pub heartbeat: Option<Duration>,
    /// [`Event::Written`] comes before any other event, and by itself only after this many bytes.
    pub report_every: u64,
}

/// From the caller. Each command also hands its connection to the I/O thread.
pub enum Command<P> {
    Send(Encoder<P>),
    Admit(Admission),
    Pause(bool),
    End,
    /// Only hands the connection over.
    Visit,
    /// The event loop could not watch the socket, so the I/O thread must from now on.
    Watch,
}

/// From an I/O thread.
pub enum Report {
    Event(Event),
    /// The connection is the caller's again, and the event loop should watch its socket.
    Returned,
}

/// What all of an engine's threads share.
pub struct Common {
    pub pool: Arc<Pool>,
    /// Guards `wake`.
    pub caller: WakeFlag,
    pub wake: Box<dyn Fn() + Send + Sync>,
    /// Why an I/O thread has died.
    pub failure: OnceLock<String>,
}

/// What the caller shares with one I/O thread.
pub struct Signals {
    /// Guards the thread's waker.
    pub thread: WakeFlag,
    /// Relaxed: the waker's system call orders it.
    pub stop: AtomicBool,
    /// The cost of the frames read since the caller last collected. Relaxed: the thread adds to it before it fires
    /// `Common::caller`, which orders the two, and the waker's system call orders the way back.
    pub ahead: AtomicUsize,
}
