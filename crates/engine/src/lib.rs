//! The native TCP engine: sockets, TLS, I/O threads and the buffer pool. It moves frames and knows nothing of sessions.
//!
//! One thread, the *caller*, owns an [`Engine`]. Commands go to each I/O thread, and events come back, through SPSC
//! rings. The I/O threads find connections in a table that they read without a lock and that QSBR reclaims.
//!
//! A thread hop costs more than a loopback round trip, so a connection has no fixed owner: whoever holds its
//! [claim](claim::Claim) drives it. The caller writes short frames itself, and [polls](Engine::poll) one connection
//! while replies come quickly. The I/O thread has the rest, and takes that one back if the caller stays away.

mod claim;
mod connection;
mod engine;
mod event;
mod handle;
mod memory;
mod news;
mod pages;
mod pool;
mod receiver;
mod socket;
mod spin;
mod stream;
mod tls;
mod worker;

pub use engine::{Counters, Engine};
pub use event::{Body, End, Event, Id};
pub use handle::Admission;
pub use pages::commit;
pub use pool::Block;
pub use tls::{Identity, Proof, Tls};

/// A part of a frame that is sent from where it is.
pub trait Part: AsRef<[u8]> + Send + 'static {}
impl<P: AsRef<[u8]> + Send + 'static> Part for P {}
