//! What the C++ queues have in common.

use crate::market::Order;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::Arc;

struct Owner {
    queue: *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
}

// SAFETY: the C++ queues may be freed on any thread, and the owner does nothing else.
unsafe impl Send for Owner {}
// SAFETY: a shared owner is never used.
unsafe impl Sync for Owner {}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: `free` belongs to this queue, and its last end is gone.
        unsafe { (self.free)(self.queue) };
    }
}

/// Keeps a C++ queue alive.
#[derive(Clone)]
pub struct Foreign {
    pub queue: *mut c_void,
    _owner: Arc<Owner>,
}

// SAFETY: the C++ queues are made to have their ends on different threads.
unsafe impl Send for Foreign {}

impl Foreign {
    /// # Safety
    /// `free` frees `queue`, and nothing else does.
    pub unsafe fn new(queue: *mut c_void, free: unsafe extern "C" fn(*mut c_void)) -> Self {
        Self { queue, _owner: Arc::new(Owner { queue, free }) }
    }
}

/// # Safety
/// When `pop` returns true, it has written an order.
#[inline]
pub unsafe fn popped(pop: impl FnOnce(*mut Order) -> bool) -> Option<Order> {
    let mut order = MaybeUninit::uninit();
    // SAFETY: the caller promises that the order is written.
    pop(order.as_mut_ptr()).then(|| unsafe { order.assume_init() })
}
