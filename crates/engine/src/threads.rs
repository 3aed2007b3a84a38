//! The caller's end of every hand-over: commands go to the I/O threads, and events and connections come back.

use std::collections::VecDeque;

use net_queue_handover::Guard;
use net_queue_qsbr::table::TableWriter;

use crate::Part;
use crate::common::{Command, Report};
use crate::connection::{Connection, State};
use crate::event::{Event, Id, slot_of};
use crate::handle::Handle;
use crate::watcher::Watcher;

pub type Table<P> = TableWriter<Connection<P>>;

pub fn find<P>(table: &Table<P>, id: Id) -> Option<&Connection<P>> {
    table.get(slot_of(id)).filter(|connection| connection.id == id)
}

pub struct Threads<P> {
    pub handles: Vec<Handle<P>>,
    pub watcher: Option<Box<dyn Watcher>>,
}

impl<P: Part> Threads<P> {
    /// Hands a connection to its I/O thread, with work to do.
    pub fn command(&mut self, connection: &Connection<P>, command: Command<P>) {
        if let Some(watcher) = &mut self.watcher {
            watcher.stop(connection.id);
        }
        self.handles[connection.worker].command(connection, command);
    }

    /// Ends the caller's use of a connection, and hands it over if the I/O thread has asked for it or is needed.
    pub fn leave(&mut self, connection: &Connection<P>, state: Guard<'_, State<P>>) {
        let needed = !state.suits_caller();
        if state.leave() || needed {
            self.command(connection, Command::Visit);
        }
    }

    /// Appends the threads' events to `events`, and watches the connections that they have given back.
    pub fn collect(&mut self, table: &Table<P>, events: &mut VecDeque<(Id, Event)>) {
        let mut unwatchable = Vec::new();
        for handle in &mut self.handles {
            handle.collect(|id, report| match report {
                Report::Event(event) => events.push_back((id, event)),
                Report::Returned => {
                    if let (Some(watcher), Some(connection)) = (&mut self.watcher, find(table, id))
                        && !watcher.start(id, connection.descriptor)
                    {
                        unwatchable.push(connection);
                    }
                }
            });
        }
        for connection in unwatchable {
            self.command(connection, Command::Watch);
        }
    }
}
