//! A large table takes memory only where it is used.
#![cfg(not(loom))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        // SAFETY: our caller's promises are the ones that this needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `alloc` got the pointer from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_million_slots_take_a_few_pages() {
    let before = ALLOCATED.get();
    let (mut writer, _handle) = net_queue_qsbr::table::new(1 << 20, 8);
    assert!(ALLOCATED.get() - before < 20 << 10);
    writer.insert((1 << 20) - 1, 7);
    assert_eq!((writer.get((1 << 20) - 1), writer.get(0)), (Some(&7), None));
    assert!(ALLOCATED.get() - before < 30 << 10);
}
