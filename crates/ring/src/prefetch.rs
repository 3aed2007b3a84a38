//! Hints that fetch a slot from the other core's cache before it is needed. They are given on x86-64 only, where
//! they were measured.

#[inline(always)]
pub(crate) fn for_reading<T>(_place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and changes nothing that a program can see.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_place.cast());
    }
}

#[inline(always)]
pub(crate) fn for_writing<T>(_place: *const T) {
    // The intrinsic would become a prefetch for reading, unless the whole crate were built for newer processors.
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above. Processors from before this instruction skip it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) _place, options(nostack, preserves_flags, readonly));
    }
}
