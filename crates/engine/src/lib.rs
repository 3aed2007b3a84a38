//! The native engine: sockets, TLS, I/O threads and the buffer pool. It moves frames and knows nothing of sessions.
//!
//! One thread, the *caller*, owns an [`Engine`]. It reads and writes light traffic itself, when its event loop (a
//! [`Watcher`]) finds a socket readable. An I/O thread takes a connection over for handshakes, bulk, a full socket and
//! heartbeats, and gives it back afterwards. `docs/contributing/engine.md` has the rules.

mod common;
mod connection;
mod engine;
mod event;
mod handle;
mod listener;
mod memory;
mod pages;
mod pool;
mod receiver;
mod shared_memory;
mod socket;
mod stream;
mod threads;
mod tls;
mod watcher;
mod worker;

pub use common::Admission;
pub use engine::{Counters, Engine};
pub use event::{Body, End, Event, Id};
pub use pages::commit;
pub use pool::Block;
pub use socket::Descriptor;
pub use tls::{Identity, Proof, Tls};
pub use watcher::Watcher;

/// A part of a frame that is sent from where it is.
pub trait Part: AsRef<[u8]> + Send + 'static {}
impl<P: AsRef<[u8]> + Send + 'static> Part for P {}
