//! Gives receive blocks to JavaScript as external ArrayBuffers.

use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use napi::bindgen_prelude::Unknown;
use napi::{Env, JsValue, Result, check_status, sys};
use napi_derive::napi;
use net_queue_engine::Block;

use crate::js::Js;

/// Finalizers can run late. Past this many lent bytes, payloads are copied into memory that V8 frees by itself.
const LENT_BYTES: usize = 1 << 30;
/// A longer block is lent regardless: a copy would double it, and its size alone makes V8 collect.
const COPY_BYTES: usize = 64 << 20;

/// A statistic for the whole process, so Relaxed.
static LENT: AtomicUsize = AtomicUsize::new(0);

struct Loan {
    _block: Block,
    length: usize,
}

impl Drop for Loan {
    fn drop(&mut self) {
        LENT.fetch_sub(self.length, Relaxed);
    }
}

pub struct Lender {
    /// External buffers are unwanted, or the runtime forbids them, as Electron does.
    pub copying: bool,
}

impl Lender {
    /// The block's first `length` bytes, which it must have, as an ArrayBuffer. `None` if they must be copied.
    pub fn lend(&mut self, js: Js, block: &Block, length: usize) -> Result<Option<sys::napi_value>> {
        if self.copying || (length <= COPY_BYTES && LENT.load(Relaxed) >= LENT_BYTES) {
            return Ok(None);
        }
        LENT.fetch_add(length, Relaxed);
        let loan = Arc::new(Loan { _block: block.clone(), length });
        let share = || Arc::into_raw(Arc::clone(&loan)).cast_mut().cast::<c_void>();
        let for_memory = share();
        let mut buffer = ptr::null_mut();
        // SAFETY: the share keeps the memory alive until `repay`, which Node calls once no buffer has that memory.
        let status = unsafe {
            sys::napi_create_external_arraybuffer(
                js.0,
                block.start().cast(),
                length,
                Some(repay),
                for_memory,
                &mut buffer,
            )
        };
        if status == sys::Status::napi_no_external_buffers_allowed {
            // SAFETY: with this status Node has not kept the share. After any other failure it may have.
            unsafe { repay(js.0, ptr::null_mut(), for_memory) };
            self.copying = true;
            return Ok(None);
        }
        check_status!(status)?;
        // Node's asynchronous I/O holds the object and a raw pointer, and reads on after the application has detached it.
        // So the object has a share too.
        // SAFETY: `buffer` belongs to this call, and `repay` gets a share of its own.
        check_status!(unsafe {
            sys::napi_add_finalizer(js.0, buffer, ptr::null_mut(), Some(repay), share(), ptr::null_mut())
        })?;
        Ok(Some(buffer))
    }
}

/// # Safety
/// `share` was made by `lend`, and is given here once.
unsafe extern "C" fn repay(_: sys::napi_env, _: *mut c_void, share: *mut c_void) {
    // SAFETY: the caller's promise; Node calls each finalizer once.
    drop(unsafe { Arc::from_raw(share.cast::<Loan>()) });
}

/// Commits the fresh pages of `target`, which is about to be filled.
#[napi(catch_unwind)]
pub fn commit(env: Env, #[napi(ts_arg_type = "Uint8Array")] target: Unknown) -> Result<()> {
    // SAFETY: the array is alive and no JavaScript runs during this call. Its owner has shown it to no other thread.
    let memory = unsafe { Js(env.raw()).bytes(target.raw())?.as_mut() };
    net_queue_engine::commit(memory, memory.len());
    Ok(())
}
