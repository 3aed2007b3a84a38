//! Framing and chunk merging for the net-queue wire.
