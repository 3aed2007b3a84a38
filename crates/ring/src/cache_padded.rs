use std::ops::{Deref, DerefMut};

/// Gives a value 128 bytes of its own, so that writes to its neighbours do not take its cache line away.
///
/// 128 covers Apple's cache lines, and the pairs of 64-byte lines that x86 processors fetch together.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(128))]
pub struct CachePadded<T>(T);

impl<T> CachePadded<T> {
    /// Pads `value`.
    pub const fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for CachePadded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for CachePadded<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
