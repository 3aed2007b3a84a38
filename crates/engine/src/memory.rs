//! Zeroed memory whose pages are committed only as they are written.

use std::ptr::NonNull;

pub struct Memory {
    start: NonNull<u8>,
    capacity: usize,
}

// SAFETY: it is plain bytes that it alone owns, and it gives out only a raw pointer to them.
unsafe impl Send for Memory {}
// SAFETY: as for `Send`.
unsafe impl Sync for Memory {}

impl Memory {
    /// `capacity` is a multiple of 4 KiB, and not 0.
    pub fn new(capacity: usize) -> Option<Self> {
        Some(Self { start: system::allocate(capacity)?, capacity })
    }

    pub fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: `new` got exactly this from `allocate`, and nothing uses it after its owner.
        unsafe { system::free(self.start, self.capacity) }
    }
}

#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod system {
    use std::ptr::{NonNull, null_mut};

    use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE};

    use crate::pages::{HUGE_PAGE, PAGE};

    /// A large block starts on a huge page, so that all of it may be made of them.
    pub fn allocate(capacity: usize) -> Option<NonNull<u8>> {
        let length = capacity.checked_next_multiple_of(PAGE)?;
        let slack = if capacity >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let (protection, flags) = (PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping at an address of the kernel's choice touches nothing that exists.
        let mapped = unsafe { libc::mmap(null_mut(), length.checked_add(slack)?, protection, flags, -1, 0) };
        if mapped == MAP_FAILED {
            return None;
        }
        if slack == 0 {
            return NonNull::new(mapped.cast());
        }
        let lead = mapped.addr().next_multiple_of(HUGE_PAGE) - mapped.addr();
        // SAFETY: `lead < slack`, so all these ranges lie in the mapping just made, which nothing refers to yet.
        unsafe {
            let start = mapped.byte_add(lead);
            if lead > 0 {
                libc::munmap(mapped, lead);
            }
            libc::munmap(start.byte_add(length), slack - lead);
            NonNull::new(start.cast())
        }
    }

    /// # Safety
    /// The arguments are those of one `allocate`, whose memory is no longer used.
    pub unsafe fn free(start: NonNull<u8>, capacity: usize) {
        // SAFETY: the caller's promise; this is the length that stayed mapped.
        unsafe { libc::munmap(start.as_ptr().cast(), capacity.next_multiple_of(PAGE)) };
    }
}

#[cfg(any(not(target_os = "linux"), feature = "portable"))]
mod system {
    use std::alloc::{Layout, alloc_zeroed, dealloc};
    use std::ptr::NonNull;

    /// Enough for any typed array, and little enough that the allocator uses `calloc`, which commits nothing.
    const ALIGNMENT: usize = 8;

    pub fn allocate(capacity: usize) -> Option<NonNull<u8>> {
        let layout = Layout::from_size_align(capacity, ALIGNMENT).ok().filter(|layout| layout.size() > 0)?;
        // SAFETY: the layout is not empty.
        NonNull::new(unsafe { alloc_zeroed(layout) })
    }

    /// # Safety
    /// The arguments are those of one `allocate`, whose memory is no longer used.
    pub unsafe fn free(start: NonNull<u8>, capacity: usize) {
        // SAFETY: the caller's promise; `allocate` has checked this layout.
        unsafe { dealloc(start.as_ptr(), Layout::from_size_align_unchecked(capacity, ALIGNMENT)) }
    }
}
