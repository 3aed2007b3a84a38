//! The few raw Node-API calls of the message path. napi's own wrappers allocate or make a reference for each value.

use std::ptr::{self, NonNull};

use napi::{Error, Result, check_status, sys};

/// The environment of the call in progress. Its values live until that call returns.
#[derive(Clone, Copy)]
pub struct Js(pub sys::napi_env);

/// Runs a Node-API call whose last argument receives its result.
macro_rules! call {
    ($js:expr, $function:ident($($argument:expr),*) -> $initial:expr) => {{
        let mut result = $initial;
        // SAFETY: `Js` exists only on its own thread during a call, and Node-API checks the values' types.
        check_status!(unsafe { sys::$function($js.0, $($argument,)* &mut result) }).map(|()| result)
    }};
}

impl Js {
    pub fn element(self, array: sys::napi_value, index: u32) -> Result<sys::napi_value> {
        call!(self, napi_get_element(array, index) -> ptr::null_mut())
    }

    pub fn set_element(self, array: sys::napi_value, index: u32, value: sys::napi_value) -> Result<()> {
        // SAFETY: as in `call`.
        check_status!(unsafe { sys::napi_set_element(self.0, array, index, value) })
    }

    pub fn number(self, value: sys::napi_value) -> Result<f64> {
        call!(self, napi_get_value_double(value) -> 0.0)
    }

    pub fn string(self, text: &str) -> Result<sys::napi_value> {
        call!(self, napi_create_string_utf8(text.as_ptr().cast(), text.len() as isize) -> ptr::null_mut())
    }

    pub fn reference(self, value: sys::napi_value) -> Result<sys::napi_ref> {
        call!(self, napi_create_reference(value, 1) -> ptr::null_mut())
    }

    pub fn unreference(self, reference: sys::napi_ref) {
        // SAFETY: its owner made it with `reference`, and gives it up here, on the same thread.
        unsafe { sys::napi_delete_reference(self.0, reference) };
    }

    /// The elements of a typed array of type `kind`, which `T` must match. They stay valid while no JavaScript runs.
    pub fn elements<T>(self, value: sys::napi_value, kind: sys::napi_typedarray_type) -> Result<NonNull<[T]>> {
        let (mut found, mut length, mut data) = (0, 0, ptr::null_mut());
        // SAFETY: as in `call`; the last two results are not wanted, which null says.
        check_status!(unsafe {
            sys::napi_get_typedarray_info(
                self.0,
                value,
                &mut found,
                &mut length,
                &mut data,
                ptr::null_mut(),
                ptr::null_mut(),
            )
        })?;
        if found != kind {
            return Err(Error::from_reason("a typed array of the wrong type"));
        }
        Ok(NonNull::new(data.cast()).map_or(NonNull::slice_from_raw_parts(NonNull::dangling(), 0), |start| {
            NonNull::slice_from_raw_parts(start, length)
        }))
    }

    pub fn bytes(self, value: sys::napi_value) -> Result<NonNull<[u8]>> {
        self.elements(value, sys::TypedarrayType::uint8_array)
    }

    /// A new ArrayBuffer that V8 owns.
    pub fn copy(self, bytes: &[u8]) -> Result<sys::napi_value> {
        let mut data = ptr::null_mut();
        let buffer = call!(self, napi_create_arraybuffer(bytes.len(), &mut data) -> ptr::null_mut())?;
        if !bytes.is_empty() {
            // SAFETY: the buffer is new, so it overlaps nothing, and has this length.
            unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), data.cast(), bytes.len()) };
        }
        Ok(buffer)
    }
}
