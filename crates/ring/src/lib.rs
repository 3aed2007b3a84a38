//! Bounded lock-free SPSC and MPMC rings.
