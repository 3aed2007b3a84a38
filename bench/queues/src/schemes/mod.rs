//! Ways to let readers use a table while a writer deletes from it. Each entry is a heap cell that holds its own key.

#[cfg(dpdk)]
mod dpdk;
mod epoch;
mod ours;
mod rwlock;

/// Entries in the table. `native/dpdk.c` repeats these three.
pub const SLOTS: usize = 1024;
/// Entries that a reader looks up between two reports.
pub const LOOKUPS: usize = 64;
/// Reports in one turn of a loop. One takes a cycle or so, and the loop's own cost would hide it.
pub const UNROLL: usize = 16;

/// The writer's side, for one thread at a time. Each method does its work `times` times.
pub trait Scheme: Sync {
    /// Registers a reader and puts it online. Each `index` is used once.
    fn reader(&self, index: usize) -> Box<dyn Reader + '_>;
    /// Starts a grace period, and asks once whether it has ended.
    fn check(&self, times: u64);
    /// Starts a grace period, and waits for it.
    fn synchronize(&self, times: u64);
    /// Replaces an entry, and has the old one freed when that is safe.
    fn delete(&self, times: u64);
}

pub trait Reader {
    /// Lets the writer go on, `times` times [`UNROLL`] times.
    fn report(&mut self, times: u64);
    /// Reads [`LOOKUPS`] entries from `first` on, then reports. False if one of them does not hold its key.
    fn look_up(&mut self, first: usize) -> bool;
}

/// Makes a scheme for this many readers.
pub type Open = fn(usize) -> Box<dyn Scheme>;

pub struct Entrant {
    pub name: &'static str,
    /// What stands in for a report, a check, a synchronize and a delete.
    pub notes: [&'static str; 4],
    /// Or how to get it built in.
    pub open: Result<Open, &'static str>,
}

pub fn all() -> Vec<Entrant> {
    #[cfg(dpdk)]
    let dpdk = Ok(dpdk::open as Open);
    #[cfg(not(dpdk))]
    let dpdk = Err("install libdpdk-dev");
    vec![
        Entrant { name: "qsbr", notes: [""; 4], open: Ok(ours::open) },
        Entrant { name: "dpdk", notes: ["", "", "", "with the lab's defer queue"], open: dpdk },
        Entrant {
            name: "crossbeam-epoch",
            notes: ["repin", "pin and flush", "flush until a deferred call runs", ""],
            open: Ok(epoch::open),
        },
        Entrant { name: "rwlock", notes: ["read lock", "try_write", "write lock", ""], open: Ok(rwlock::open) },
    ]
}

/// The loop of [`Reader::report`].
#[inline(always)]
fn unrolled(times: u64, mut report: impl FnMut()) {
    for _ in 0..times {
        for _ in 0..UNROLL {
            report();
        }
    }
}

/// The loop of [`Reader::look_up`].
#[inline(always)]
fn intact(first: usize, entry: impl Fn(usize) -> Option<usize>) -> bool {
    (first..first + LOOKUPS).fold(true, |intact, key| intact & (entry(key) == Some(key)))
}

/// The keys for [`Scheme::delete`].
fn victims(times: u64) -> impl Iterator<Item = usize> {
    (0..times).rev().map(|turn| turn as usize % SLOTS)
}
