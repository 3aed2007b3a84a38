//! The engine as a JavaScript class. `ts/transport/native/` is its only caller.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use napi::bindgen_prelude::{Function, Unknown};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi::{CleanupEnvHook, Env, Error, JsValue, Result, Status, sys};
use napi_derive::napi;
use net_queue_engine::{Event, Id};
use net_queue_frame::Limits;

use crate::incoming::{Delivery, ROW, io_text};
use crate::js::Js;
use crate::lend::Lender;
use crate::outgoing::{Outgoing, Pinned};
use crate::tls::TlsConfig;

/// Weak: it does not keep the event loop alive.
type Wake = ThreadsafeFunction<(), (), (), Status, false, true>;

#[derive(Default)]
struct Link {
    outgoing: Outgoing,
    merging: bool,
}

struct Running {
    // First, so that the I/O threads have stopped before anything else goes.
    engine: net_queue_engine::Engine<Pinned>,
    links: HashMap<Id, Link>,
    lender: Lender,
    /// The last share, so that it is released on the JavaScript thread.
    _wake: Arc<Wake>,
}

type Shared = Rc<RefCell<Option<Running>>>;

/// A listener or an accepted connection, with its own or its peer's address.
#[napi(object, object_from_js = false)]
pub struct Endpoint {
    pub id: f64,
    pub host: String,
    pub port: u16,
}

#[napi]
pub struct Engine {
    running: Shared,
    hook: Option<CleanupEnvHook<Shared>>,
}

#[napi]
impl Engine {
    /// Starts the I/O threads. `wake` asks for `drain`. With `copying`, no external buffer is made.
    #[napi(constructor, catch_unwind)]
    pub fn new(env: Env, workers: u32, copying: bool, wake: Function<(), ()>) -> Result<Self> {
        let wake: Arc<Wake> = Arc::new(wake.build_threadsafe_function().weak().build()?);
        let shared = Arc::clone(&wake);
        let notify = move || _ = shared.call((), ThreadsafeFunctionCallMode::NonBlocking);
        let engine = net_queue_engine::Engine::new(workers as usize, notify).map_err(failure)?;
        let running = Running { engine, links: HashMap::new(), lender: Lender { copying }, _wake: wake };
        let running = Rc::new(RefCell::new(Some(running)));
        // Hooks run in reverse order: this one joins the threads before Node frees `wake` and the pinned buffers.
        let js = Js(env.raw());
        let hook = env.add_env_cleanup_hook(Rc::clone(&running), move |running| shut_down(js, &running))?;
        Ok(Self { running, hook: Some(hook) })
    }

    /// Joins the threads and closes every socket.
    #[napi(catch_unwind)]
    pub fn stop(&mut self, env: Env) -> Result<()> {
        shut_down(Js(env.raw()), &self.running);
        self.hook.take().map_or(Ok(()), |hook| env.remove_env_cleanup_hook(hook))
    }

    #[napi(catch_unwind)]
    pub fn listen(&self, ip: String, port: u16, tls: Option<&TlsConfig>) -> Result<Endpoint> {
        let tls = tls.map(|config| config.tls.clone());
        self.with(|running| running.engine.listen(address(&ip, port)?, tls).map(endpoint).map_err(failure))
    }

    #[napi(catch_unwind)]
    pub fn accept(&self, listener: f64) -> Result<Option<Endpoint>> {
        self.with(|running| {
            running.engine.accept(listener as Id).map(|accepted| accepted.map(endpoint)).map_err(failure)
        })
    }

    #[napi(catch_unwind)]
    pub fn connect(&self, ip: String, port: u16, tls: Option<&TlsConfig>) -> Result<f64> {
        let tls = tls.map(|config| &config.tls);
        self.with(|running| Ok(running.engine.connect(address(&ip, port)?, tls).map_err(failure)? as f64))
    }

    /// Sends the frames in `items`, as `Outgoing::encode` reads them. Returns the bytes written so far, or 0.
    #[napi(catch_unwind)]
    pub fn send(
        &self,
        env: Env,
        id: f64,
        #[napi(ts_arg_type = "(number | Uint8Array)[]")] items: Unknown,
        count: u32,
    ) -> Result<f64> {
        self.with(|Running { engine, links, .. }| {
            let (js, outgoing) = (Js(env.raw()), &mut links.entry(id as Id).or_default().outgoing);
            let frames = outgoing.encode(js, items.raw(), count)?;
            let written = engine.send(id as Id, frames).unwrap_or(0);
            outgoing.unpin(js, written);
            Ok(written as f64)
        })
    }

    #[napi(catch_unwind)]
    pub fn admit(&self, id: f64, frame_size: f64, block_size: f64, heartbeat: u32) -> Result<()> {
        let heartbeat = (heartbeat > 0).then(|| Duration::from_millis(heartbeat.into()));
        self.act(|Running { engine, lender, .. }| {
            // Merging into a block that is then copied would hold the message twice.
            let block_size = if lender.copying { 0 } else { block_size as u64 };
            engine.admit(id as Id, Limits { frame_size: frame_size as u64, block_size }, heartbeat);
        })
    }

    #[napi(catch_unwind)]
    pub fn pause(&self, id: f64, paused: bool) -> Result<()> {
        self.act(|running| running.engine.pause(id as Id, paused))
    }

    #[napi(catch_unwind)]
    pub fn end(&self, id: f64) -> Result<()> {
        self.act(|running| running.engine.end(id as Id))
    }

    /// Closes a connection or a listener. On return, nothing reads what was sent on it.
    #[napi(catch_unwind)]
    pub fn destroy(&self, env: Env, id: f64) -> Result<()> {
        self.act(|Running { engine, links, .. }| {
            engine.destroy(id as Id);
            if let Some(mut link) = links.remove(&(id as Id)) {
                link.outgoing.unpin(Js(env.raw()), u64::MAX);
            }
        })
    }

    #[napi(catch_unwind)]
    pub fn received(&self, id: f64) -> Result<f64> {
        self.with(|running| Ok(running.engine.counters(id as Id).received as f64))
    }

    #[napi(catch_unwind)]
    pub fn copied(&self, id: f64) -> Result<f64> {
        self.with(|Running { engine, links, .. }| {
            let merged = links.get(&(id as Id)).map_or(0, |link| link.outgoing.copied);
            Ok((engine.counters(id as Id).copied + merged) as f64)
        })
    }

    /// Polls a connection for up to `budget` milliseconds. True asks for `drain`, and for `poll` or `rest` after it.
    #[napi(catch_unwind)]
    pub fn poll(&self, id: f64, budget: f64) -> Result<bool> {
        self.with(|running| Ok(running.engine.poll(id as Id, Duration::from_secs_f64(budget / 1000.0))))
    }

    #[napi(catch_unwind)]
    pub fn rest(&self) -> Result<()> {
        self.act(|running| running.engine.rest())
    }

    /// Fills `table` with rows from its second on, and returns their number. Short payloads go into `slab`. The first
    /// row holds how much of that is used, which is read and updated, and whether events remain. `collect` says to
    /// fetch new events first. Throws if an I/O thread has died.
    #[napi(catch_unwind)]
    pub fn drain(
        &self,
        env: Env,
        collect: bool,
        #[napi(ts_arg_type = "Float64Array")] table: Unknown,
        #[napi(ts_arg_type = "Uint8Array")] slab: Unknown,
        #[napi(ts_arg_type = "(ArrayBuffer | string)[]")] objects: Unknown,
    ) -> Result<u32> {
        let js = Js(env.raw());
        let mut table = js.elements::<f64>(table.raw(), sys::TypedarrayType::float64_array)?;
        let mut slab = js.bytes(slab.raw())?;
        // SAFETY: they are separate, unshared buffers of the caller's, and no JavaScript runs until `set_element` below.
        let (table, slab) = unsafe { (table.as_mut(), slab.as_mut()) };
        let (state, rows) = table.as_chunks_mut::<ROW>().0.split_first_mut().expect("the table has a first row");
        let mut delivery = Delivery { js, slab, used: state[0] as usize, objects: Vec::new() };
        let mut count = 0;
        self.with(|Running { engine, links, lender, .. }| {
            if let Some(reason) = engine.failure() {
                return Err(Error::from_reason(reason));
            }
            if collect {
                engine.collect();
            }
            for row in rows {
                let Some((id, event)) = engine.next_event(|event| delivery.has_room(event)) else { break };
                let link = links.entry(id).or_default();
                if let Event::Written(written) = event {
                    link.outgoing.unpin(js, written);
                }
                *row = delivery.row(id, event, &mut link.merging, lender)?;
                count += 1;
            }
            (state[0], state[1]) = (delivery.used as f64, engine.has_events().into());
            Ok(())
        })?;
        (0..).zip(delivery.objects).try_for_each(|(index, value)| js.set_element(objects.raw(), index, value))?;
        Ok(count)
    }

    fn with<T>(&self, call: impl FnOnce(&mut Running) -> Result<T>) -> Result<T> {
        call(self.running.borrow_mut().as_mut().ok_or_else(|| Error::from_reason("the engine has stopped"))?)
    }

    fn act(&self, call: impl FnOnce(&mut Running)) -> Result<()> {
        self.with(|running| {
            call(running);
            Ok(())
        })
    }
}

fn shut_down(js: Js, running: &Shared) {
    let Some(Running { engine, links, _wake, .. }) = running.borrow_mut().take() else { return };
    drop(engine);
    links.into_values().for_each(|mut link| link.outgoing.unpin(js, u64::MAX));
}

/// `ip` is numeric, with a zone if it is link-local, so this never waits for a name server.
fn address(ip: &str, port: u16) -> Result<SocketAddr> {
    (ip, port).to_socket_addrs().map_err(failure)?.next().ok_or_else(|| Error::from_reason("not an IP address"))
}

fn endpoint((id, address): (Id, SocketAddr)) -> Endpoint {
    Endpoint { id: id as f64, host: address.ip().to_string(), port: address.port() }
}

fn failure(error: io::Error) -> Error {
    Error::from_reason(io_text(&error))
}
