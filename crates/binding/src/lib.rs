//! The Node-API addon: conversions and lifetimes only.

pub mod ring;
pub mod engine;
mod incoming;
mod js;
pub mod lend;
mod outgoing;
pub mod tls;
