//! The two protocols between the engine's caller and an I/O thread. Every operation here is one atomic instruction,
//! and none waits. They are a crate of their own so that loom can check them without the engine's sockets and TLS.
//!
//! - [`Owned`] gives a value to one thread at a time.
//! - [`WakeFlag`] says when a thread that may be asleep has to be woken.

mod owned;
mod sync;
mod wake_flag;

pub use owned::{Guard, Owned};
pub use wake_flag::WakeFlag;
