//! The Node-API addon: conversions and lifetimes only.

pub mod engine;
#[cfg(unix)]
mod event_loop;
mod incoming;
mod js;
pub mod lend;
mod outgoing;
mod running;
pub mod tls;
pub mod trace;
pub mod traffic;
pub mod twin;
