//! The native end of a `Ring`. `ts/threads/native-end.ts` is its only caller.

use std::sync::atomic::{AtomicU32, AtomicU64};
use std::{ptr, slice};

use napi::bindgen_prelude::{Uint8Array, Uint8ArraySlice};
use napi::{Env, Error, JsValue, Result, check_status, sys};
use napi_derive::napi;
use net_queue_ring::shared::{End, Layout, Mode, Refusal};

/// One thread's access to a ring. Calls return -1 when done, -2 for full or empty, -3 for closed, -4 for corrupt, or
/// the length of a message that does not fit.
#[napi]
pub struct RingEnd {
    end: End<'static>,
    /// Keeps what `end` borrows alive. Declared last, so dropped last.
    _memory: Uint8Array,
}

#[napi]
impl RingEnd {
    /// `memory` is a view of the whole `SharedArrayBuffer` of a ring whose capacity is `bytes`.
    #[napi(constructor, catch_unwind)]
    pub fn new(env: Env, memory: Uint8ArraySlice, bytes: u32, many: bool) -> Result<Self> {
        let misfit = || Error::from_reason("the memory does not have the size and alignment of a ring");
        let layout = Layout::new(bytes as usize).ok_or_else(misfit)?;
        let (start, length) = shared_bytes(&env, &memory)?;
        if length != layout.control_bytes() + layout.data_bytes() || !start.cast::<AtomicU64>().is_aligned() {
            return Err(misfit());
        }
        // SAFETY: the two slices cover the view exactly and are aligned, as checked above. Shared memory never moves,
        // shrinks or detaches, `_memory` keeps it alive, and atomics allow other threads to write to it.
        let (control, data) = unsafe {
            (
                slice::from_raw_parts(start.cast::<AtomicU32>(), layout.control_bytes() / 4),
                slice::from_raw_parts(start.add(layout.control_bytes()).cast::<AtomicU64>(), layout.data_bytes() / 8),
            )
        };
        let end = End::new(control, data, if many { Mode::Mpmc } else { Mode::Spsc }).ok_or_else(misfit)?;
        Ok(Self { end, _memory: memory.into_typed_array(&env)? })
    }

    /// Appends a copy of `message`, which no other thread may change during the call.
    #[napi(catch_unwind)]
    pub fn push(&mut self, message: &[u8]) -> i32 {
        status(self.end.push(message))
    }

    /// Moves the oldest message into `target`, which is not shared, if their lengths are equal.
    #[napi(catch_unwind)]
    pub fn pop(&mut self, mut target: Uint8ArraySlice) -> i32 {
        // SAFETY: JavaScript does not run during the call, and the caller allocated `target` for this purpose.
        status(self.end.pop(if target.is_empty() { &mut [] } else { unsafe { target.as_mut() } }))
    }
}

fn status(outcome: std::result::Result<(), Refusal>) -> i32 {
    match outcome {
        Ok(()) => -1,
        Err(Refusal::Wait) => -2,
        Err(Refusal::Closed) => -3,
        Err(Refusal::Corrupt) => -4,
        Err(Refusal::Length(length)) => i32::try_from(length).unwrap_or(i32::MAX),
    }
}

/// The address and length of a view, which must be of a `SharedArrayBuffer`: any other buffer could be detached.
fn shared_bytes(env: &Env, view: &Uint8ArraySlice) -> Result<(*const u8, usize)> {
    let (mut length, mut start, mut buffer, mut unshared) = (0, ptr::null_mut(), ptr::null_mut(), true);
    // SAFETY: both handles belong to the current call, and each out-pointer is valid or, where allowed, null.
    unsafe {
        check_status!(sys::napi_get_typedarray_info(
            env.raw(),
            view.raw(),
            ptr::null_mut(),
            &mut length,
            &mut start,
            &mut buffer,
            ptr::null_mut()
        ))?;
        check_status!(sys::napi_is_arraybuffer(env.raw(), buffer, &mut unshared))?;
    }
    if unshared {
        return Err(Error::from_reason("the memory of a ring must be a SharedArrayBuffer"));
    }
    Ok((start.cast(), length))
}
