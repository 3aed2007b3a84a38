use crate::event::Id;
use crate::socket::Descriptor;

/// The caller's event loop. While it watches a socket that has input, it keeps calling
/// [`Engine::readable`](crate::Engine::readable).
pub trait Watcher {
    /// Watches the socket, if it does not already. Returns false if it cannot.
    fn start(&mut self, id: Id, socket: Descriptor) -> bool;
    /// Stops watching it for now, if it does.
    fn stop(&mut self, id: Id);
    /// Stops for good. The socket is closed only after this, or after the watcher has been dropped.
    fn remove(&mut self, id: Id);
}
