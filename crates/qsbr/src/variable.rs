//! Registration and the writer's side: grace periods.

use std::fmt;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::memory::{Line, WORD_BITS};
use crate::reader::OFFLINE;
use crate::sync::{full_fence, guarded, poll_until, weakened};
use crate::{Error, Reader};

/// Names one grace period of the variable that started it. Later periods compare greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Token(u64);

impl Token {
    /// The number that [`Variable::dump`] shows.
    pub fn get(self) -> u64 {
        self.0
    }
}

/// The state that readers and writers share. Get one from [`Qsbr::new`](crate::Qsbr::new) or [`Variable::init`].
#[repr(transparent)]
pub struct Variable(pub(crate) [Line]);

impl Variable {
    /// How many readers can be registered at a time.
    pub fn max_readers(&self) -> usize {
        self.bitmap_and_slots().1.len()
    }

    /// Registers a reader in the lowest free slot. It starts offline, and unregisters when dropped. Lock-free.
    pub fn register(&self) -> Result<Reader<'_>, Error> {
        let max_readers = self.max_readers();
        for (word, line) in self.bitmap_and_slots().0.iter().enumerate() {
            // Relaxed: only a hint, which `register_at` confirms.
            while let Some(bit) = set_bits(!line.value.load(Relaxed)).next() {
                match self.register_at(word * WORD_BITS + bit) {
                    Ok(reader) => return Ok(reader),
                    Err(Error::SlotTaken(_)) => {}
                    Err(_) => break,
                }
            }
        }
        Err(Error::NoFreeSlot { max_readers })
    }

    /// Registers a reader in a chosen slot. Doing so twice changes nothing, but a slot has only one [`Reader`], so
    /// the second call returns [`Error::SlotTaken`]. Lock-free.
    pub fn register_at(&self, slot: usize) -> Result<Reader<'_>, Error> {
        let (bitmap, slots) = self.bitmap_and_slots();
        let line = slots.get(slot).ok_or(Error::NoSuchSlot { slot, max_readers: slots.len() })?;
        let word = &bitmap[slot / WORD_BITS].value;
        let bit = 1 << (slot % WORD_BITS);
        // Pairs with `unregister-release`. Without it the last owner's "offline" could overwrite our "online".
        if word.fetch_or(bit, guarded("register-acquire", Acquire)) & bit != 0 {
            return Err(Error::SlotTaken(slot));
        }
        Ok(Reader::new(self, slot, line))
    }

    /// Begins a grace period for whatever the caller has unlinked so far. Several may be open. Wait-free.
    #[inline]
    pub fn start(&self) -> Token {
        // Pairs with `quiescent-acquire`, `online-fence` and `scan-fence`: whoever sees this token
        // sees the unlinking too. Without it a reader could report the token and then find the old data.
        Token(self.token().fetch_add(1, guarded("start-release", Release)) + 1)
    }

    /// Whether the grace period has ended, so that what was unlinked before it may be freed. With `wait`, blocks
    /// until it has; the calling thread's own reader must then be offline.
    ///
    /// # Panics
    /// If this variable has not issued such a token, since waiting for it might never end.
    #[inline]
    pub fn check(&self, token: Token, wait: bool) -> bool {
        if wait {
            poll_until(|| self.has_ended(token));
        }
        wait || self.has_ended(token)
    }

    /// Starts a grace period and waits for it. A thread that is also a reader calls [`Reader::synchronize`].
    pub fn synchronize(&self) {
        self.check(self.start(), true);
    }

    /// The token and each registered reader's state, for a person to read.
    pub fn dump(&self) -> String {
        format!("{self:?}")
    }

    #[inline]
    fn has_ended(&self, token: Token) -> bool {
        // Pairs with `reached-release`, which hands on what another thread's scan acquired from the readers.
        self.reached().load(guarded("reached-acquire", Acquire)) >= token.0 || self.scan(token)
    }

    fn scan(&self, token: Token) -> bool {
        // The scan vouches for no period that starts after this load, whatever the counters say: a reader that it
        // passed as offline may have come online before that period. Relaxed: the fence makes this an acquire of
        // `start-release`, and so also covers what other writers unlinked.
        let newest = self.token().load(Relaxed);
        assert!(token.0 <= newest, "token {} comes from another QSBR variable", token.0);
        // Pairs with `online-fence`: either we see the reader online, or it sees the unlinking. With anything weaker
        // both can miss the other's store.
        full_fence("scan-fence");
        let mut lowest = u64::MAX;
        for (_, line) in self.registered() {
            // Pairs with the reader's three release stores, so that its reads come before our caller's free.
            match line.value.load(guarded("scan-counter-acquire", Acquire)) {
                OFFLINE => {}
                counter if counter < token.0 => return false,
                counter => lowest = lowest.min(counter),
            }
        }
        let newest = if weakened("scan-token-first") { self.token().load(Relaxed) } else { newest };
        // Pairs with `reached-acquire`.
        self.reached().fetch_max(lowest.min(newest), guarded("reached-release", Release));
        true
    }

    fn registered(&self) -> impl Iterator<Item = (usize, &Line)> {
        let (bitmap, slots) = self.bitmap_and_slots();
        bitmap.iter().enumerate().flat_map(move |(word, line)| {
            // Pairs with `unregister-release`: the counter of a reader that left is never loaded.
            let bits = line.value.load(guarded("scan-bitmap-acquire", Acquire));
            set_bits(bits).map(move |bit| word * WORD_BITS + bit).map(|slot| (slot, &slots[slot]))
        })
    }
}

impl fmt::Debug for Variable {
    // Relaxed throughout: nothing is freed on the strength of a dump.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (token, reached) = (self.token().load(Relaxed), self.reached().load(Relaxed));
        write!(f, "token {token}, reached {reached}, {} slots", self.max_readers())?;
        for (slot, line) in self.registered() {
            match line.value.load(Relaxed) {
                OFFLINE => write!(f, "\nreader {slot}: offline")?,
                counter => write!(f, "\nreader {slot}: online at {counter}")?,
            }
            match line.sections.load(Relaxed) {
                0 => {}
                sections => write!(f, ", lock depth {sections}")?,
            }
        }
        Ok(())
    }
}

fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(bit)
    })
}
