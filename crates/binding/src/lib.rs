//! The Node-API addon: conversions and lifetimes only.

pub mod ring;
