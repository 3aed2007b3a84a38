//! The engine as a JavaScript class. `ts/transport/native/` is its only caller.

use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use napi::bindgen_prelude::{Function, Unknown};
use napi::threadsafe_function::ThreadsafeFunctionCallMode;
use napi::{CleanupEnvHook, Env, Error, JsValue, Result, sys};
use napi_derive::napi;
use net_queue_engine::{Admission, Id, Watcher};
use net_queue_frame::Limits;

use crate::incoming::io_text;
use crate::js::Js;
use crate::lend::Lender;
use crate::running::{self, Kept, Running, Wake};
use crate::tls::TlsConfig;

/// A listener or an accepted connection, with its own or its peer's address. On a Unix socket that is empty.
#[napi(object, object_from_js = false)]
pub struct Endpoint {
    pub id: f64,
    pub host: String,
    pub port: u16,
}

#[napi]
pub struct Engine {
    /// Names it to the functions of the message path.
    #[napi(readonly)]
    pub handle: u32,
    hook: Option<CleanupEnvHook<u32>>,
}

#[napi]
impl Engine {
    /// Starts the I/O threads. `wake` asks for `drain`, which fills `table`; `sendStaged` reads `staging`. The caller
    /// shows those two to nobody. With `copying`, no external buffer is made. With `readable`, this thread's libuv loop
    /// watches the sockets where it can, and calls that in place of `wake` when one has input.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        env: Env,
        workers: u32,
        copying: bool,
        wake: Function<(), ()>,
        #[napi(ts_arg_type = "Float64Array")] table: Unknown,
        #[napi(ts_arg_type = "Uint8Array")] staging: Unknown,
        readable: Option<Function<(), ()>>,
    ) -> Result<Self> {
        let js = Js(env.raw());
        let wake: Arc<Wake> = Arc::new(wake.build_threadsafe_function().weak().build()?);
        let shared = Arc::clone(&wake);
        let notify = move || _ = shared.call((), ThreadsafeFunctionCallMode::NonBlocking);
        let handle = running::next_handle();
        let watcher = readable.and_then(|readable| watcher(js, handle, readable.raw()));
        running::add(
            handle,
            Running {
                engine: net_queue_engine::Engine::new(workers as usize, watcher, notify).map_err(failure)?,
                links: HashMap::default(),
                lender: Lender { copying },
                table: Kept::new(js, table.raw(), sys::TypedarrayType::float64_array)?,
                staging: Kept::new(js, staging.raw(), sys::TypedarrayType::uint8_array)?,
                _wake: wake,
            },
        );
        // Hooks run in reverse order: this one joins the threads before Node frees `wake` and the pinned buffers.
        let hook = env.add_env_cleanup_hook(handle, move |handle| running::shut_down(js, handle))?;
        Ok(Self { handle, hook: Some(hook) })
    }

    /// Joins the threads and closes every socket.
    #[napi(catch_unwind)]
    pub fn stop(&mut self, env: Env) -> Result<()> {
        running::shut_down(Js(env.raw()), self.handle);
        self.hook.take().map_or(Ok(()), |hook| env.remove_env_cleanup_hook(hook))
    }

    #[napi(catch_unwind)]
    pub fn listen(&self, ip: String, port: u16) -> Result<Endpoint> {
        let (id, bound) = self.with(|running| running.engine.listen(address(&ip, port)?).map_err(failure))?;
        Ok(endpoint((id, Some(bound))))
    }

    #[napi(catch_unwind)]
    pub fn listen_at(&self, path: String, mode: u32, shares_memory: bool) -> Result<f64> {
        self.with(
            |running| Ok(running.engine.listen_at(Path::new(&path), mode, shares_memory).map_err(failure)? as f64),
        )
    }

    #[napi(catch_unwind)]
    pub fn accept(&self, listener: f64, tls: Option<&TlsConfig>) -> Result<Option<Endpoint>> {
        let tls = tls.map(|config| &config.tls);
        self.with(|running| {
            running.engine.accept(listener as Id, tls).map(|accepted| accepted.map(endpoint)).map_err(failure)
        })
    }

    #[napi(catch_unwind)]
    pub fn connect(&self, ip: String, port: u16, tls: Option<&TlsConfig>) -> Result<f64> {
        let tls = tls.map(|config| &config.tls);
        self.with(|running| Ok(running.engine.connect(address(&ip, port)?, tls).map_err(failure)? as f64))
    }

    #[napi(catch_unwind)]
    pub fn connect_at(&self, path: String, shares_memory: bool, tls: Option<&TlsConfig>) -> Result<f64> {
        let tls = tls.map(|config| &config.tls);
        self.with(
            |running| Ok(running.engine.connect_at(Path::new(&path), shares_memory, tls).map_err(failure)? as f64),
        )
    }

    #[napi(catch_unwind)]
    pub fn admit(&self, id: f64, frame_size: f64, block_size: f64, heartbeat: u32, report_every: u32) -> Result<()> {
        let heartbeat = (heartbeat > 0).then(|| Duration::from_millis(heartbeat.into()));
        self.act(|Running { engine, lender, .. }| {
            // Merging into a block that is then copied would hold the message twice.
            let block_size = if lender.copying { 0 } else { block_size as u64 };
            let limits = Limits { frame_size: frame_size as u64, block_size };
            engine.admit(id as Id, Admission { limits, heartbeat, report_every: report_every.into() });
        })
    }

    #[napi(catch_unwind)]
    pub fn has_input(&self, id: f64) -> Result<bool> {
        self.with(|running| Ok(running.engine.has_input(id as Id)))
    }

    #[napi(catch_unwind)]
    pub fn shares_memory(&self, id: f64) -> Result<bool> {
        self.with(|running| Ok(running.engine.shares_memory(id as Id)))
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
    pub fn sent(&self, id: f64) -> Result<f64> {
        self.with(|running| Ok(running.engine.counters(id as Id).sent as f64))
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

    fn with<T>(&self, call: impl FnOnce(&mut Running) -> Result<T>) -> Result<T> {
        running::with(self.handle, call)
    }

    fn act(&self, call: impl FnOnce(&mut Running)) -> Result<()> {
        self.with(|running| {
            call(running);
            Ok(())
        })
    }
}

#[cfg(unix)]
fn watcher(js: Js, handle: u32, readable: sys::napi_value) -> Option<Box<dyn Watcher>> {
    Some(Box::new(crate::event_loop::EventLoop::new(js, handle, readable)?))
}

#[cfg(not(unix))]
fn watcher(_: Js, _: u32, _: sys::napi_value) -> Option<Box<dyn Watcher>> {
    None
}

/// `ip` is numeric, with a zone if it is link-local, so this never waits for a name server.
fn address(ip: &str, port: u16) -> Result<SocketAddr> {
    (ip, port).to_socket_addrs().map_err(failure)?.next().ok_or_else(|| Error::from_reason("not an IP address"))
}

fn endpoint((id, address): (Id, Option<SocketAddr>)) -> Endpoint {
    let (host, port) = address.map(|address| (address.ip().to_string(), address.port())).unwrap_or_default();
    Endpoint { id: id as f64, host, port }
}

fn failure(error: io::Error) -> Error {
    Error::from_reason(io_text(&error))
}
