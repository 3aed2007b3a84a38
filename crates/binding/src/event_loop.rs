//! Has the JavaScript thread's libuv loop watch the engine's sockets.
//!
//! libuv is no part of Node-API, so its functions are looked up when they are first needed. The addon loads without them.

use std::collections::HashMap;
use std::ffi::{CStr, c_int, c_void};
use std::hash::BuildHasherDefault;
use std::panic::catch_unwind;
use std::ptr::{self, NonNull};
use std::sync::OnceLock;

use napi::sys;
use net_queue_engine::{Descriptor, Id, Watcher};

use crate::js::Js;
use crate::running::{self, IdHasher};

/// From `uv.h`. They are the same in every libuv 1.x.
const UV_POLL: c_int = 8;
const UV_READABLE: c_int = 1;

/// A `uv_poll_t`.
type Poll = *mut c_void;

struct Libuv {
    poll_size: usize,
    poll_init: unsafe extern "C" fn(*mut sys::uv_loop_s, Poll, c_int) -> c_int,
    poll_start: unsafe extern "C" fn(Poll, c_int, unsafe extern "C" fn(Poll, c_int, c_int)) -> c_int,
    poll_stop: unsafe extern "C" fn(Poll) -> c_int,
    unref: unsafe extern "C" fn(Poll),
    close: unsafe extern "C" fn(Poll, unsafe extern "C" fn(Poll)),
}

impl Libuv {
    fn get() -> Option<&'static Self> {
        static LIBUV: OnceLock<Option<Libuv>> = OnceLock::new();
        // SAFETY: each type is that of the function in libuv 1.x, whose version is checked before any other is called.
        let find = || unsafe {
            if symbol::<unsafe extern "C" fn() -> u32>(c"uv_version")?() >> 16 != 1 {
                return None;
            }
            Some(Self {
                poll_size: symbol::<unsafe extern "C" fn(c_int) -> usize>(c"uv_handle_size")?(UV_POLL),
                poll_init: symbol(c"uv_poll_init")?,
                poll_start: symbol(c"uv_poll_start")?,
                poll_stop: symbol(c"uv_poll_stop")?,
                unref: symbol(c"uv_unref")?,
                close: symbol(c"uv_close")?,
            })
        };
        LIBUV.get_or_init(find).as_ref()
    }
}

/// # Safety
/// `F` is the function pointer type of the symbol.
pub unsafe fn symbol<F>(name: &CStr) -> Option<F> {
    // SAFETY: the name is a C string, and the caller vouches for the type of what is found.
    unsafe {
        NonNull::new(libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr())).map(|found| std::mem::transmute_copy(&found))
    }
}

/// What a poll's callback needs. The poll's first field, which libuv leaves to its user, points to it.
#[derive(Clone, Copy)]
struct Target {
    js: Js,
    /// The function to call.
    readable: sys::napi_ref,
    engine: u32,
    id: Id,
}

/// One socket's poll. It is used and dropped on the loop's thread, outside which a raw pointer cannot be sent.
struct Watch {
    uv: &'static Libuv,
    poll: Poll,
    active: bool,
    /// Freed after the poll has been closed, from when libuv calls it back no more.
    _target: Box<Target>,
}

impl Drop for Watch {
    fn drop(&mut self) {
        // SAFETY: the poll is initialized, and closed only here. libuv lets go of the socket at once, and frees the poll
        // later with the C library's `free`, which outlives this addon.
        unsafe { (self.uv.close)(self.poll, libc::free) };
    }
}

pub struct EventLoop {
    uv: &'static Libuv,
    uv_loop: *mut sys::uv_loop_s,
    target: Target,
    watches: HashMap<Id, Watch, BuildHasherDefault<IdHasher>>,
}

impl EventLoop {
    /// `None` if this process has no libuv. It must be dropped before the environment is, as a cleanup hook is run.
    pub fn new(js: Js, engine: u32, readable: sys::napi_value) -> Option<Self> {
        let (uv, mut uv_loop) = (Libuv::get()?, ptr::null_mut());
        // SAFETY: `js` is the environment of the call in progress.
        if unsafe { sys::napi_get_uv_event_loop(js.0, &mut uv_loop) } != sys::Status::napi_ok || uv_loop.is_null() {
            return None;
        }
        let target = Target { js, readable: js.reference(readable).ok()?, engine, id: 0 };
        Some(Self { uv, uv_loop, target, watches: HashMap::default() })
    }

    fn open(&self, id: Id, socket: Descriptor) -> Option<Watch> {
        let Self { uv, uv_loop, .. } = *self;
        let target = Box::new(Target { id, ..self.target });
        // SAFETY: the memory has a poll's size and `malloc`'s alignment, and starts with the user's pointer. This is the
        // loop's thread, and the engine keeps the socket open until the watch has been dropped.
        unsafe {
            let poll = NonNull::new(libc::calloc(1, uv.poll_size))?.as_ptr();
            if (uv.poll_init)(uv_loop, poll, socket) != 0 {
                libc::free(poll);
                return None;
            }
            // The communicators decide whether the process stays alive.
            (uv.unref)(poll);
            let watch = Watch { uv, poll, active: false, _target: target };
            poll.cast::<*const Target>().write(&raw const *watch._target);
            Some(watch)
        }
    }
}

impl Watcher for EventLoop {
    fn start(&mut self, id: Id, socket: Descriptor) -> bool {
        if !self.watches.contains_key(&id) {
            self.watches.extend(self.open(id, socket).map(|watch| (id, watch)));
        }
        let Some(watch) = self.watches.get_mut(&id) else { return false };
        // SAFETY: the poll is initialized and not closed.
        watch.active = watch.active || unsafe { (self.uv.poll_start)(watch.poll, UV_READABLE, on_readable) } == 0;
        watch.active
    }

    fn stop(&mut self, id: Id) {
        if let Some(watch) = self.watches.get_mut(&id).filter(|watch| watch.active) {
            watch.active = false;
            // SAFETY: the poll is initialized and not closed.
            unsafe { (self.uv.poll_stop)(watch.poll) };
        }
    }

    fn remove(&mut self, id: Id) {
        self.watches.remove(&id);
    }
}

impl Drop for EventLoop {
    fn drop(&mut self) {
        self.target.js.unreference(self.target.readable);
    }
}

unsafe extern "C" fn on_readable(poll: Poll, status: c_int, _events: c_int) {
    // SAFETY: libuv calls back only a poll that is not closed, whose `Watch` keeps the target alive. It is copied, since
    // the JavaScript below may destroy the connection.
    let Target { js, readable, engine, id } = unsafe { **poll.cast::<*const Target>() };
    let noted = catch_unwind(|| {
        running::with(engine, |running| {
            if status < 0 {
                running.engine.broken(id)
            } else {
                running.engine.readable(id)
            }
            Ok(())
        })
    });
    if status >= 0 && matches!(noted, Ok(Ok(()))) {
        // SAFETY: this is the environment's thread, with no JavaScript running, and the running engine holds `readable`.
        unsafe { call_as_task(js.0, readable) };
    }
}

/// Calls a function as Node calls its own I/O callbacks: ticks and promise continuations run before this returns, and
/// an exception is an uncaught one. The function has no async context.
///
/// # Safety
/// `env` is alive and belongs to this thread, and `function` is a live reference of it.
unsafe fn call_as_task(env: sys::napi_env, function: sys::napi_ref) {
    const OK: sys::napi_status = sys::Status::napi_ok;
    let (mut scope, mut callee, mut result) = (ptr::null_mut(), ptr::null_mut(), ptr::null_mut());
    // SAFETY: the caller's promise; every value is made and used inside the scope. While a worker is being terminated,
    // Node-API refuses to run JavaScript, which is all that is wanted then.
    unsafe {
        if sys::napi_open_handle_scope(env, &mut scope) != OK {
            return;
        }
        let mut threw = false;
        if sys::napi_get_reference_value(env, function, &mut callee) == OK
            && sys::napi_make_callback(env, ptr::null_mut(), callee, callee, 0, ptr::null(), &mut result) != OK
            && sys::napi_is_exception_pending(env, &mut threw) == OK
            && threw
            && sys::napi_get_and_clear_last_exception(env, &mut result) == OK
        {
            sys::napi_fatal_exception(env, result);
        }
        sys::napi_close_handle_scope(env, scope);
    }
}
