//! The standard reader-writer lock. A reader takes it once for each run of look-ups.

use super::{Reader, SLOTS, Scheme, intact, unrolled, victims};
use std::sync::RwLock;

type Table = RwLock<[Box<usize>; SLOTS]>;

pub fn open(_readers: usize) -> Box<dyn Scheme> {
    Box::new(Table::new(std::array::from_fn(Box::new)))
}

impl Scheme for Table {
    fn reader(&self, _index: usize) -> Box<dyn Reader + '_> {
        Box::new(self)
    }

    fn check(&self, times: u64) {
        (0..times).for_each(|_| drop(self.try_write()));
    }

    fn synchronize(&self, times: u64) {
        (0..times).for_each(|_| drop(self.write()));
    }

    fn delete(&self, times: u64) {
        for key in victims(times) {
            // Allocated before the lock is taken, and freed after it is released.
            let mut entry = Box::new(key);
            std::mem::swap(&mut self.write().unwrap()[key], &mut entry);
        }
    }
}

impl Reader for &Table {
    fn report(&mut self, times: u64) {
        unrolled(times, || drop(self.read()));
    }

    fn look_up(&mut self, first: usize) -> bool {
        let table = self.read().unwrap();
        intact(first, |key| Some(*table[key]))
    }
}
