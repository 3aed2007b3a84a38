//! The calls of the message path. They take an engine's handle, since a method call costs several times as much.

use std::time::Duration;

use napi::bindgen_prelude::Unknown;
use napi::{Env, Error, JsValue, Result};
use napi_derive::napi;
use net_queue_engine::{Event, Id};

use crate::incoming::{Delivery, ROW};
use crate::js::Js;
use crate::running::{self, Running};

/// Sends the frames in `items`, as `Outgoing::encode` reads them. Returns the bytes written so far, or 0.
#[napi(catch_unwind)]
pub fn send(
    env: Env,
    handle: u32,
    id: f64,
    #[napi(ts_arg_type = "readonly (number | Uint8Array)[]")] items: Unknown,
    count: u32,
) -> Result<f64> {
    running::with(handle, |Running { engine, links, .. }| {
        let (js, outgoing) = (Js(env.raw()), &mut links.entry(id as Id).or_default().outgoing);
        let written = engine.send(id as Id, outgoing.encode(js, items.raw(), count)?).unwrap_or(0);
        outgoing.unpin(js, written);
        Ok(written as f64)
    })
}

/// As `send`, for the whole frames in the first `length` bytes of the staging array.
#[napi(catch_unwind)]
pub fn send_staged(env: Env, handle: u32, id: f64, length: u32) -> Result<f64> {
    running::with(handle, |Running { engine, links, staging, .. }| {
        let outgoing = &mut links.entry(id as Id).or_default().outgoing;
        // SAFETY: `Kept` holds the array, and no JavaScript runs while it is copied.
        let frames = outgoing.staged(&unsafe { staging.elements.as_ref() }[..length as usize]);
        let written = engine.send(id as Id, frames).unwrap_or(0);
        outgoing.unpin(Js(env.raw()), written);
        Ok(written as f64)
    })
}

/// Polls a connection for up to `budget` milliseconds. True asks for `drain`.
#[napi(catch_unwind)]
pub fn poll(handle: u32, id: f64, budget: f64) -> Result<bool> {
    running::with(handle, |running| Ok(running.engine.poll(id as Id, Duration::from_nanos((budget * 1e6) as u64))))
}

/// Fills the table with rows from its second on, and returns their number. Short payloads go into `scratch`. The first
/// row has the payloads' bytes, whether events remain, and whether to collect again in the next turn. `collect` says
/// to fetch new events first. Throws if an I/O thread has died.
#[napi(catch_unwind)]
pub fn drain(
    env: Env,
    handle: u32,
    collect: bool,
    #[napi(ts_arg_type = "Uint8Array")] scratch: Unknown,
    #[napi(ts_arg_type = "(ArrayBuffer | string)[]")] objects: Unknown,
) -> Result<u32> {
    let js = Js(env.raw());
    let mut scratch = js.bytes(scratch.raw())?;
    let (count, made) = running::with(handle, |Running { engine, links, lender, table, .. }| {
        if let Some(reason) = engine.failure() {
            return Err(Error::from_reason(reason));
        }
        if collect {
            engine.collect();
        }
        // SAFETY: they are separate, unshared buffers that are alive, and no JavaScript runs in this closure.
        let (table, scratch) = unsafe { (table.elements.as_mut(), scratch.as_mut()) };
        let (state, rows) = table.as_chunks_mut::<ROW>().0.split_first_mut().expect("the table has a first row");
        let mut delivery = Delivery { js, scratch, used: 0, bytes: 0, objects: Vec::new() };
        let mut count = 0;
        for row in rows {
            let Some((id, event)) = engine.next_event(|_| delivery.has_room()) else { break };
            let link = links.entry(id).or_default();
            if let Event::Written(written) = event {
                link.outgoing.unpin(js, written);
            }
            *row = delivery.row(id, event, &mut link.merging, lender)?;
            count += 1;
        }
        state[0] = delivery.bytes as f64;
        state[1] = engine.has_events().into();
        state[2] = engine.is_unfinished().into();
        Ok((count, delivery.objects))
    })?;
    (0..).zip(made).try_for_each(|(index, value)| js.set_element(objects.raw(), index, value))?;
    Ok(count)
}
