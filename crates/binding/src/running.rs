//! The engines that run for this thread.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ptr::NonNull;
use std::sync::Arc;

use napi::threadsafe_function::ThreadsafeFunction;
use napi::{Error, Result, Status, sys};
use net_queue_engine::{Engine, Id};

use crate::js::Js;
use crate::lend::Lender;
use crate::outgoing::{Outgoing, Pinned};

/// Weak: it does not keep the event loop alive.
pub type Wake = ThreadsafeFunction<(), (), (), Status, false, true>;

#[derive(Default)]
pub struct Link {
    pub outgoing: Outgoing,
    pub merging: bool,
}

/// IDs are the engine's own, so nobody can choose them to collide, and one multiplication spreads them.
#[derive(Default)]
pub struct IdHasher(u64);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, id: u64) {
        self.0 = (self.0 ^ id).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// A typed array that is private to the addon's caller, so that nothing detaches it, and that is kept alive.
pub struct Kept<T> {
    pub elements: NonNull<[T]>,
    reference: sys::napi_ref,
}

impl<T> Kept<T> {
    pub fn new(js: Js, array: sys::napi_value, kind: sys::napi_typedarray_type) -> Result<Self> {
        Ok(Self { elements: js.elements(array, kind)?, reference: js.reference(array)? })
    }
}

pub struct Running {
    pub engine: Engine<Pinned>,
    pub links: HashMap<Id, Link, BuildHasherDefault<IdHasher>>,
    pub lender: Lender,
    pub table: Kept<f64>,
    pub staging: Kept<u8>,
    /// The last share, so that it is released on the JavaScript thread.
    pub _wake: Arc<Wake>,
}

#[derive(Default)]
struct Registry {
    /// Never dropped with the thread: at `process.exit()`, Node-API is gone by then.
    engines: std::mem::ManuallyDrop<Vec<(u32, Running)>>,
    handles: u32,
}

thread_local! {
    static REGISTRY: RefCell<Registry> = RefCell::default();
}

pub fn next_handle() -> u32 {
    REGISTRY.with_borrow_mut(|Registry { handles, .. }| {
        *handles = handles.wrapping_add(1);
        *handles
    })
}

pub fn add(handle: u32, running: Running) {
    REGISTRY.with_borrow_mut(|Registry { engines, .. }| engines.push((handle, running)));
}

pub fn with<T>(handle: u32, call: impl FnOnce(&mut Running) -> Result<T>) -> Result<T> {
    REGISTRY.with_borrow_mut(|Registry { engines, .. }| match engines.iter_mut().find(|(own, _)| *own == handle) {
        Some((_, running)) => call(running),
        None => Err(Error::from_reason("the engine has stopped")),
    })
}

/// Joins the I/O threads, and only then lets go of what they may read.
pub fn shut_down(js: Js, handle: u32) {
    let removed = REGISTRY.with_borrow_mut(|Registry { engines, .. }| {
        let index = engines.iter().position(|(own, _)| *own == handle)?;
        Some(engines.swap_remove(index).1)
    });
    let Some(Running { engine, links, table, staging, _wake, .. }) = removed else { return };
    drop(engine);
    links.into_values().for_each(|mut link| link.outgoing.unpin(js, u64::MAX));
    js.unreference(table.reference);
    js.unreference(staging.reference);
}
