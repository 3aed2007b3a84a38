//! A table of a fixed number of slots, with one writer and wait-free reads.
//!
//! A reference from [`TableReader::get`] borrows the reader, and every call that could let the entry be freed needs
//! the reader mutably, so a use after free does not compile:
//!
//! ```compile_fail,E0502
//! let (_writer, handle) = net_queue_qsbr::table::new::<String>(1, 1);
//! let mut reader = handle.reader().unwrap();
//! reader.online();
//! let entry = reader.get(0);
//! reader.quiescent();
//! println!("{entry:?}");
//! ```

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};

use crate::sync::atomic::AtomicPtr;
use crate::sync::{guarded, weakened};
use crate::{DeferOptions, DeferQueue, Error, Qsbr, Reader, Reclaimed, Variable};

/// Slots are allocated a page at a time, when first written.
const PAGE_SLOTS: usize = if cfg!(loom) { 2 } else { 1024 };

/// How many removed entries can wait before the writer has to.
pub const MAX_PENDING: usize = if cfg!(loom) { 1 } else { 1 << 16 };

/// Makes an empty table. Until it is written, it takes 16 bytes for each 1 024 slots.
///
/// # Panics
/// If `max_readers` is 0 or above [`MAX_READERS`](crate::MAX_READERS).
pub fn new<T: Send + Sync>(slots: usize, max_readers: usize) -> (TableWriter<T>, TableHandle<T>) {
    let qsbr = Qsbr::new(max_readers);
    let options = DeferOptions { size: MAX_PENDING, trigger: 32, batch: 64 };
    let removed = DeferQueue::new(qsbr.clone(), options, drop as fn(_)).expect("the options are not zero");
    let pages = (0..slots.div_ceil(PAGE_SLOTS)).map(|_| OnceLock::new()).collect();
    let table = Arc::new(Table { qsbr, slots, pages, orphans: OnceLock::new(), owns: PhantomData });
    (TableWriter { table: Arc::clone(&table), removed }, TableHandle(table))
}

/// Owns an unlinked entry. It is no `Box`, which would claim that nobody else points to it.
struct Unlinked<T>(NonNull<T>);

// SAFETY: it owns a `T` that other threads may still read, as an `Arc` does, and has the same bounds.
unsafe impl<T: Send + Sync> Send for Unlinked<T> {}
// SAFETY: a shared reference to it gives access to nothing.
unsafe impl<T: Send + Sync> Sync for Unlinked<T> {}

impl<T> Drop for Unlinked<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw` and left its slot once. This is dropped only by the defer
        // queue, after a grace period, or with the `Table`, which every reader keeps alive.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

type Page<T> = Box<[AtomicPtr<T>; PAGE_SLOTS]>;

struct Table<T> {
    qsbr: Qsbr,
    slots: usize,
    pages: Box<[OnceLock<Page<T>>]>,
    /// Entries that still waited when the writer was dropped.
    orphans: OnceLock<Vec<Unlinked<T>>>,
    owns: PhantomData<T>,
}

impl<T> Table<T> {
    #[inline]
    fn slot(&self, index: usize) -> Option<&AtomicPtr<T>> {
        Some(&self.pages.get(index / PAGE_SLOTS)?.get()?[index % PAGE_SLOTS])
    }

    #[inline]
    fn load(&self, index: usize) -> Option<NonNull<T>> {
        // Pairs with `insert-release`. Without it the entry could be seen before its contents.
        NonNull::new(self.slot(index)?.load(guarded("get-acquire", Acquire)))
    }
}

impl<T> Drop for Table<T> {
    fn drop(&mut self) {
        for slot in self.pages.iter().filter_map(OnceLock::get).flat_map(|page| page.iter()) {
            // Relaxed: dropping the last `Arc` has synchronized with every other user.
            drop(NonNull::new(slot.load(Relaxed)).map(Unlinked));
        }
    }
}

/// The one writer of a table. Entries outlive it, until the last handle and reader are gone too.
///
/// [`insert`](Self::insert) and [`remove`](Self::remove) wait for the readers when [`MAX_PENDING`] entries are
/// waiting already. A thread that also reads must not remove that many without a report of its own.
pub struct TableWriter<T> {
    table: Arc<Table<T>>,
    removed: DeferQueue<Unlinked<T>>,
}

impl<T> TableWriter<T> {
    /// The entry at `index`, or `None` if that slot is empty or does not exist.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        // SAFETY: only this writer unlinks entries, and it cannot while it is borrowed.
        self.table.load(index).map(|entry| unsafe { entry.as_ref() })
    }

    /// Publishes `value` at `index`. An entry that was there is dropped after a grace period.
    ///
    /// # Panics
    /// If the table has no such slot.
    pub fn insert(&mut self, index: usize, value: T) {
        assert!(index < self.table.slots, "index {index} is outside a table of {} slots", self.table.slots);
        let page = self.table.pages[index / PAGE_SLOTS]
            .get_or_init(|| Box::new(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()))));
        // Pairs with `get-acquire`.
        let old = page[index % PAGE_SLOTS].swap(Box::into_raw(Box::new(value)), guarded("insert-release", Release));
        self.defer(old);
    }

    /// Empties the slot, if it exists. Its entry is dropped after a grace period, by a later call on this writer.
    pub fn remove(&mut self, index: usize) {
        if let Some(slot) = self.table.slot(index) {
            // Relaxed: starting the grace period publishes it.
            let old = slot.swap(ptr::null_mut(), Relaxed);
            self.defer(old);
        }
    }

    /// Drops every removed entry that no reader can see any more. Never waits, and is cheap when none is pending.
    pub fn reclaim(&mut self) -> Reclaimed {
        self.removed.reclaim(usize::MAX)
    }

    /// Waits until no reader can see any entry that has been removed. The calling thread's own reader must be offline.
    pub fn synchronize(&self) {
        if !weakened("table-grace-period") {
            self.table.qsbr.synchronize();
        }
    }

    /// How many removed entries have not been dropped yet.
    pub fn pending(&self) -> usize {
        self.removed.pending()
    }

    fn defer(&mut self, old: *mut T) {
        if let Some(old) = NonNull::new(old) {
            self.removed.enqueue_waiting(Unlinked(old));
        }
    }
}

impl<T> Drop for TableWriter<T> {
    fn drop(&mut self) {
        self.reclaim();
        self.table.orphans.get_or_init(|| self.removed.take_pending());
    }
}

/// Makes readers of a table, on any thread.
pub struct TableHandle<T>(Arc<Table<T>>);

impl<T> Clone for TableHandle<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> TableHandle<T> {
    /// Registers a reader, which starts offline and may outlive this handle. Fails if `max_readers` exist already.
    pub fn reader(&self) -> Result<TableReader<T>, Error> {
        // SAFETY: the variable is on the heap and lives as long as the table. The `TableReader` keeps the table
        // until after its `Reader` is dropped, and never lets that `Reader` out.
        let variable: &'static Variable = unsafe { &*ptr::from_ref::<Variable>(&self.0.qsbr) };
        Ok(TableReader { reader: Box::new(variable.register()?), table: Arc::clone(&self.0) })
    }
}

/// One thread's access to a table. While it is online and does not report, no removed entry is dropped.
pub struct TableReader<T> {
    /// Borrows from `table`, so it is declared, and dropped, first. It is boxed because references held inline would
    /// have to stay valid through the whole of a call such as `drop(reader)`, which may free the table.
    reader: Box<Reader<'static>>,
    table: Arc<Table<T>>,
}

impl<T> TableReader<T> {
    /// The entry at `index`, or `None` if that slot is empty or does not exist, or if this reader is offline.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        if !self.reader.is_online() {
            return None;
        }
        // SAFETY: we are online, so the entry is not dropped before we report, go offline or unregister, and each of
        // those ends the borrow of `self`.
        self.table.load(index).map(|entry| unsafe { entry.as_ref() })
    }

    /// See [`Reader::online`].
    #[inline]
    pub fn online(&mut self) {
        self.reader.online();
    }

    /// See [`Reader::offline`].
    #[inline]
    pub fn offline(&mut self) {
        self.reader.offline();
    }

    /// See [`Reader::quiescent`].
    #[inline]
    pub fn quiescent(&mut self) {
        self.reader.quiescent();
    }
}
