//! The reader's side.

use std::fmt;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::Variable;
use crate::memory::{Line, WORD_BITS};
use crate::sync::atomic::AtomicU64;
use crate::sync::{full_fence, guarded};

/// The counter of a reader that no grace period waits for.
pub(crate) const OFFLINE: u64 = 0;

/// One registered reader. Dropping it unregisters it, and a check in progress then stops waiting for it.
pub struct Reader<'v> {
    variable: &'v Variable,
    token: &'v AtomicU64,
    line: &'v Line,
    /// A private copy of the counter in `line`.
    counter: u64,
    slot: usize,
}

impl<'v> Reader<'v> {
    pub(crate) fn new(variable: &'v Variable, slot: usize, line: &'v Line) -> Self {
        Self { variable, token: variable.token(), line, counter: OFFLINE, slot }
    }

    /// The slot that it holds.
    pub fn slot(&self) -> usize {
        self.slot
    }

    /// Whether it may read shared data.
    #[inline]
    pub fn is_online(&self) -> bool {
        self.counter != OFFLINE
    }

    /// Lets it read shared data, and makes grace periods wait for it. If it is online already, this is a report.
    #[inline]
    pub fn online(&mut self) {
        self.assert_no_section("went online");
        // Relaxed: the fence below makes this an acquire of `start-release`.
        self.counter = self.token.load(Relaxed);
        // Pairs with `scan-counter-acquire` in a scan that missed the `offline` before this.
        self.line.value.store(self.counter, guarded("online-release", Release));
        // Pairs with `scan-fence`. Without it our reads could pass the store, while a writer still sees us offline.
        full_fence("online-fence");
    }

    /// Stops grace periods from waiting for it. Call it before blocking, and read nothing shared until `online`.
    #[inline]
    pub fn offline(&mut self) {
        self.assert_no_section("went offline");
        self.counter = OFFLINE;
        // Pairs with `scan-counter-acquire`. Without it our reads could follow the writer's free.
        self.line.value.store(OFFLINE, guarded("offline-release", Release));
    }

    /// Reports that it holds no reference to shared data. Wait-free. An offline reader stays offline.
    #[inline]
    pub fn quiescent(&mut self) {
        self.assert_no_section("was quiescent");
        // Pairs with `start-release`. Without it we could go on to find data unlinked before this token.
        let token = self.token.load(guarded("quiescent-acquire", Acquire));
        if token == self.counter {
            return;
        }
        rarely();
        if self.is_online() {
            self.counter = token;
            // Pairs with `scan-counter-acquire`. Without it our reads could follow the writer's free.
            self.line.value.store(token, guarded("quiescent-release", Release));
        }
    }

    /// Starts a grace period, reports this reader's own quiescent state, and waits for the others.
    pub fn synchronize(&mut self) {
        let token = self.variable.start();
        // Waiting offline is the report. Waiting online would deadlock with another reader that synchronizes later.
        let was_online = self.is_online();
        self.offline();
        self.variable.check(token, true);
        if was_online {
            self.online();
        }
    }

    /// Opens a section in which shared data is in use, or returns `None` when offline. Sections nest.
    ///
    /// The guard borrows the reader, so reporting, going on- or offline or unregistering inside it does not compile:
    ///
    /// ```compile_fail,E0502
    /// let qsbr = net_queue_qsbr::Qsbr::new(1);
    /// let mut reader = qsbr.register().unwrap();
    /// reader.online();
    /// let section = reader.lock().unwrap();
    /// reader.quiescent();
    /// section.unlock();
    /// ```
    ///
    /// Debug builds also count sections: a dump shows them, and those calls panic after a guard was leaked.
    #[inline]
    pub fn lock(&self) -> Option<Section<'_>> {
        self.is_online().then(|| {
            if cfg!(debug_assertions) {
                // Relaxed, here and below: the count guards no data.
                self.line.sections.fetch_add(1, Relaxed);
            }
            Section(self.line)
        })
    }

    /// Gives up the slot, as dropping does.
    pub fn unregister(self) {}

    #[inline]
    fn assert_no_section(&self, action: &str) {
        // Left out of loom builds, where each load multiplies the executions to explore.
        if cfg!(all(debug_assertions, not(loom))) {
            assert!(self.line.sections.load(Relaxed) == 0, "reader {} {action} inside a section", self.slot);
        }
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        let leaked = cfg!(all(debug_assertions, not(loom))) && self.line.sections.swap(0, Relaxed) != 0;
        self.offline();
        let word = &self.variable.bitmap_and_slots().0[self.slot / WORD_BITS].value;
        // Pairs with `scan-bitmap-acquire`, for our reads, and with `register-acquire`, for our counter.
        word.fetch_and(!(1 << (self.slot % WORD_BITS)), guarded("unregister-release", Release));
        assert!(!leaked || std::thread::panicking(), "reader {} unregistered inside a section", self.slot);
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("slot", &self.slot).field("counter", &self.counter).finish()
    }
}

/// Proof that its [`Reader`] is online and cannot report. Tie references to shared data to its lifetime.
#[must_use = "the section ends when the guard is dropped"]
pub struct Section<'r>(&'r Line);

impl Section<'_> {
    /// Ends the section, as dropping does.
    #[inline]
    pub fn unlock(self) {}
}

impl Drop for Section<'_> {
    #[inline]
    fn drop(&mut self) {
        if cfg!(debug_assertions) {
            self.0.sections.fetch_sub(1, Relaxed);
        }
    }
}

/// Marks its branch as the unusual one, so that the other falls straight through.
#[cold]
fn rarely() {}
