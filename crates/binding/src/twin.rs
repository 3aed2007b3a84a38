//! Keeps an ArrayBuffer's memory alive after the buffer has been detached.
//!
//! Before Node 24 a byte stream can detach any buffer and then free its memory, even while a socket reads it. Node-API
//! cannot hold on to that memory, but V8 lets a second ArrayBuffer share it. V8's ABI is fixed within a major version of
//! Node, so its functions are looked up for the versions that need them and have been tested.

use napi::bindgen_prelude::Unknown;
use napi::{Env, JsValue, Result};
use napi_derive::napi;

/// A second ArrayBuffer on the memory of `buffer`, or null where none can be made. Only for Node itself, and not for a
/// buffer that can be resized.
#[napi(catch_unwind, ts_return_type = "ArrayBuffer | null")]
pub fn twin<'env>(
    env: Env,
    #[napi(ts_arg_type = "ArrayBuffer")] buffer: Unknown<'env>,
) -> Result<Option<Unknown<'env>>> {
    if !matches!(env.get_node_version()?.major, 20 | 22) || !buffer.is_arraybuffer()? {
        return Ok(None);
    }
    // SAFETY: the version and the type have been checked, and both handles belong to the current call.
    Ok(unsafe { share(buffer.raw()).map(|twin| Unknown::from_raw_unchecked(env.raw(), twin)) })
}

/// # Safety
/// This is Node 20 or 22, where a `napi_value` is a `v8::Local`, and `buffer` is a live ArrayBuffer.
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
unsafe fn share(buffer: napi::sys::napi_value) -> Option<napi::sys::napi_value> {
    use std::ffi::c_void;
    use std::mem::MaybeUninit;
    use std::sync::OnceLock;

    use napi::sys::napi_value;

    use crate::event_loop::symbol;

    /// A `std::shared_ptr<v8::BackingStore>`. The spare word makes Rust return it through memory, as C++ does.
    #[repr(C)]
    struct Store([MaybeUninit<usize>; 3]);
    type Functions = (
        unsafe extern "C" fn() -> *mut c_void,
        unsafe extern "C" fn(napi_value) -> Store,
        unsafe extern "C" fn(*mut c_void, *mut Store) -> napi_value,
    );
    static FUNCTIONS: OnceLock<Option<Functions>> = OnceLock::new();

    // SAFETY: each name spells out its function's parameters, with libstdc++'s `shared_ptr`, which is passed by address.
    let (isolate, backing_store, array_buffer) = (*FUNCTIONS.get_or_init(|| unsafe {
        Some((
            symbol(c"_ZN2v87Isolate10GetCurrentEv")?,
            symbol(c"_ZN2v811ArrayBuffer15GetBackingStoreEv")?,
            symbol(c"_ZN2v811ArrayBuffer3NewEPNS_7IsolateESt10shared_ptrINS_12BackingStoreEE")?,
        ))
    }))?;
    // SAFETY: the caller's promise. `ArrayBuffer::New` moves the pointer out of its argument, so nothing is left to drop.
    Some(unsafe { array_buffer(isolate(), &mut backing_store(buffer)) })
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
unsafe fn share(_: napi::sys::napi_value) -> Option<napi::sys::napi_value> {
    None
}
