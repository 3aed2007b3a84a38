//! Gives receive blocks to JavaScript as external ArrayBuffers.

use std::ffi::c_void;
use std::ptr;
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
        let loan = Box::into_raw(Box::new(Loan { _block: block.clone(), length }));
        let mut buffer = ptr::null_mut();
        // SAFETY: the loan keeps the memory alive until `repay`, which Node calls once nothing can reach it.
        let status = unsafe {
            sys::napi_create_external_arraybuffer(
                js.0,
                block.start().cast(),
                length,
                Some(repay),
                loan.cast(),
                &mut buffer,
            )
        };
        if status == sys::Status::napi_no_external_buffers_allowed {
            // SAFETY: with this status Node has not kept the pointer. After any other failure it may have.
            drop(unsafe { Box::from_raw(loan) });
            self.copying = true;
            return Ok(None);
        }
        check_status!(status).map(|()| Some(buffer))
    }
}

unsafe extern "C" fn repay(_: sys::napi_env, _: *mut c_void, loan: *mut c_void) {
    // SAFETY: this is the box that `lend` gave to Node, which calls a finalizer once.
    drop(unsafe { Box::from_raw(loan.cast::<Loan>()) });
}

/// Empties an ArrayBuffer that the engine has lent, and every view of it. Its block then returns to the pool.
#[napi(catch_unwind)]
pub fn detach(env: Env, #[napi(ts_arg_type = "ArrayBuffer")] buffer: Unknown) -> Result<()> {
    // SAFETY: both belong to this call, and Node-API checks the value's type.
    check_status!(unsafe { sys::napi_detach_arraybuffer(env.raw(), buffer.raw()) })
}

/// Commits the fresh pages of `target`, which is about to be filled.
#[napi(catch_unwind)]
pub fn commit(env: Env, #[napi(ts_arg_type = "Uint8Array")] target: Unknown) -> Result<()> {
    // SAFETY: the array is alive and no JavaScript runs during this call. Its owner has shown it to no other thread.
    let memory = unsafe { Js(env.raw()).bytes(target.raw())?.as_mut() };
    net_queue_engine::commit(memory, memory.len());
    Ok(())
}
