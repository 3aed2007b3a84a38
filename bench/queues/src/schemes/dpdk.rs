//! DPDK's `rte_rcu_qsbr`, through `native/dpdk.c`.

use super::{LOOKUPS, Reader, SLOTS, Scheme};
use std::ffi::c_void;
use std::sync::Mutex;

unsafe extern "C" {
    fn lab_dpdk_new(readers: u32) -> *mut c_void;
    fn lab_dpdk_free(lab: *mut c_void);
    fn lab_dpdk_join(lab: *mut c_void, reader: u32);
    fn lab_dpdk_leave(lab: *mut c_void, reader: u32);
    fn lab_dpdk_report(lab: *mut c_void, reader: u32, times: u64);
    fn lab_dpdk_look_up(lab: *mut c_void, reader: u32, first: usize) -> bool;
    fn lab_dpdk_check(lab: *mut c_void, times: u64);
    fn lab_dpdk_synchronize(lab: *mut c_void, times: u64);
    fn lab_dpdk_delete(lab: *mut c_void, times: u64);
}

struct Dpdk {
    lab: *mut c_void,
    writer: Mutex<()>,
}

// SAFETY: the C side is made for many readers and one writer, and the mutex admits one writer.
unsafe impl Sync for Dpdk {}

pub fn open(readers: usize) -> Box<dyn Scheme> {
    // SAFETY: it takes any number, and aborts if DPDK refuses it.
    Box::new(Dpdk { lab: unsafe { lab_dpdk_new(readers as u32) }, writer: Mutex::new(()) })
}

impl Dpdk {
    fn write(&self, work: unsafe extern "C" fn(*mut c_void, u64), times: u64) {
        let _alone = self.writer.lock().unwrap();
        // SAFETY: the variable is alive, and this is its only writer.
        unsafe { work(self.lab, times) };
    }
}

impl Scheme for Dpdk {
    fn reader(&self, index: usize) -> Box<dyn Reader + '_> {
        // SAFETY: the variable is alive, and DPDK checks the index.
        unsafe { lab_dpdk_join(self.lab, index as u32) };
        Box::new(Joined(self, index as u32))
    }

    fn check(&self, times: u64) {
        self.write(lab_dpdk_check, times);
    }

    fn synchronize(&self, times: u64) {
        self.write(lab_dpdk_synchronize, times);
    }

    fn delete(&self, times: u64) {
        self.write(lab_dpdk_delete, times);
    }
}

impl Drop for Dpdk {
    fn drop(&mut self) {
        // SAFETY: the readers, which borrow this, are gone.
        unsafe { lab_dpdk_free(self.lab) };
    }
}

struct Joined<'a>(&'a Dpdk, u32);

impl Reader for Joined<'_> {
    fn report(&mut self, times: u64) {
        // SAFETY: the variable is alive, and this reader is registered.
        unsafe { lab_dpdk_report(self.0.lab, self.1, times) };
    }

    fn look_up(&mut self, first: usize) -> bool {
        assert!(first <= SLOTS - LOOKUPS);
        // SAFETY: this reader is online, and the keys are inside the table.
        unsafe { lab_dpdk_look_up(self.0.lab, self.1, first) }
    }
}

impl Drop for Joined<'_> {
    fn drop(&mut self) {
        // SAFETY: the variable is alive, and this reader is registered.
        unsafe { lab_dpdk_leave(self.0.lab, self.1) };
    }
}
