//! The caller's own driving of one connection, which it leases from the I/O thread while it waits for a reply.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{Engine, INLINE_BYTES, find};
use crate::Part;
use crate::connection::{State, Visit};
use crate::event::Id;
use crate::handle::Command;

impl<P: Part> Engine<P> {
    /// The caller has nothing to do but wait, probably for connection `id`. If replies have been quick, this polls
    /// for up to `budget`, and returns whether there are events. After true the caller must come back here, or to
    /// [`rest`](Self::rest), before it sleeps.
    pub fn poll(&mut self, id: Id, budget: Duration) -> bool {
        let start = Instant::now();
        let patient = self.spin.begin(start, budget);
        if self.lease != Some(id) {
            self.rest();
            // One look at a connection that the caller holds already costs less than handing it back.
            if !patient {
                return false;
            }
        }
        // Relaxed: it only spares the I/O threads a wake-up call. `collect` below is what pairs with them.
        self.common.alert.store(true, Relaxed);
        let mut now = start;
        while self.drive(id, Visit::Poll) && patient && now - start < budget {
            // On a core that the peer shares, this is what lets it answer.
            std::thread::yield_now();
            now = Instant::now();
        }
        self.collect();
        if patient {
            self.spin.polled(start, now, self.has_events());
        }
        if !self.has_events() {
            self.rest();
        }
        self.has_events()
    }

    /// Keeps the I/O thread from reading further ahead on a connection that the caller is going to poll. What the caller
    /// reads itself is still in its cache when it is used. As after a poll, the caller must come back before it sleeps.
    pub fn hold(&mut self, id: Id) {
        if self.lease != Some(id) {
            self.rest();
        }
        self.drive(id, Visit::Hold);
    }

    /// Gives the polled connection, if there is one, back to its I/O thread.
    pub fn rest(&mut self) {
        let Some(connection) = self.lease.take().and_then(|id| find(&self.table, id)) else { return };
        let worker = &mut self.workers[connection.worker];
        let mut state = connection.state.take();
        state.leased = false;
        let failed = state.register(connection.id, &worker.registry).is_err();
        drop(state);
        if failed {
            // Its own attempt turns the failure into the connection's end.
            worker.command(connection, Command::Visit);
        }
    }

    /// Leases the connection and visits it. Returns whether to go on polling.
    fn drive(&mut self, id: Id, visit: Visit) -> bool {
        let Some(connection) = find(&self.table, id) else { return false };
        let state = connection.state.try_take();
        // Checked under the claim, so that whatever the I/O thread read from this connection comes first.
        if visit == Visit::Poll && self.workers.iter().any(|worker| !worker.events.is_empty()) {
            return false;
        }
        let Some(mut state) = state else { return true };
        if !suits_caller(&state) {
            return false;
        }
        let worker = &mut self.workers[connection.worker];
        let unwatched = !std::mem::replace(&mut state.watched, true);
        (state.leased, state.renewed, self.lease) = (true, true, Some(id));
        connection.visit(&mut state, visit, &worker.registry, &mut self.scratch);
        if visit == Visit::Poll {
            self.events.extend(state.receiver.events.queue.drain(..).map(|event| (id, event)));
        }
        drop(state);
        if unwatched {
            worker.command(connection, Command::Watch);
        }
        self.events.is_empty()
    }
}

fn suits_caller<P: Part>(state: &State<P>) -> bool {
    state.is_open() && !state.is_backed_up() && state.receiver.decoder.lacking() <= INLINE_BYTES
}
