//! The Node-API addon: conversions and lifetimes only.
