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

/// A block this long is counted twice towards a collection. At gigabytes a second, one that starts when V8 would start it
/// ends far too late, and unlike short blocks, these come with too few objects to cause minor ones.
const PRESSING_BYTES: usize = 1 << 20;
/// That begins once this much is lent, which an application that releases its messages does not reach.
const PILE_BYTES: usize = 16 << 20;

/// A statistic for the whole process, so Relaxed.
static LENT: AtomicUsize = AtomicUsize::new(0);

struct Loan {
    _block: Block,
    length: usize,
    /// What V8 has been told on top of the length, which it counts by itself.
    pressure: i64,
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
        let piling = LENT.fetch_add(length, Relaxed) >= PILE_BYTES;
        let pressure = if piling && (PRESSING_BYTES..=COPY_BYTES).contains(&length) { length as i64 } else { 0 };
        let loan = Box::into_raw(Box::new(Loan { _block: block.clone(), length, pressure }));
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
        check_status!(status)?;
        press(js.0, pressure);
        Ok(Some(buffer))
    }
}

unsafe extern "C" fn repay(env: sys::napi_env, _: *mut c_void, loan: *mut c_void) {
    // SAFETY: this is the box that `lend` gave to Node, which calls a finalizer once.
    let loan = unsafe { Box::from_raw(loan.cast::<Loan>()) };
    press(env, -loan.pressure);
}

fn press(env: sys::napi_env, bytes: i64) {
    if bytes != 0 && !env.is_null() {
        // SAFETY: this is the environment's own thread, in a call or a finalizer, where this function is allowed.
        unsafe { sys::napi_adjust_external_memory(env, bytes, &mut 0) };
    }
}

/// Empties an ArrayBuffer that the engine has lent, and every view of it. Its block then returns to the pool.
#[napi(catch_unwind)]
pub fn detach(env: Env, #[napi(ts_arg_type = "ArrayBuffer")] buffer: Unknown) -> Result<()> {
    // SAFETY: both belong to this call, and Node-API checks the value's type.
    check_status!(unsafe { sys::napi_detach_arraybuffer(env.raw(), buffer.raw()) })
}
