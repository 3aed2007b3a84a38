//! The three ways in which orders are sent through a queue. Each checks that every order arrives once, unchanged.

pub mod latency;
pub mod sequence;
pub mod throughput;

use crate::harness::Setup;
use crate::market::Order;

/// A consumer's log of the orders that it got, with a note on each.
pub struct Receipts<Note> {
    /// As long as all the orders, and written from the start, so that logging takes no page faults and never grows.
    log: Vec<(u32, Note)>,
    count: usize,
    checksum: u64,
}

impl<Note: Copy> Receipts<Note> {
    fn new(setup: Setup<'_>, blank: Note) -> Self {
        Self { log: vec![(u32::MAX, blank); setup.orders.len()], count: 0, checksum: 0 }
    }

    #[inline(always)]
    fn add(&mut self, order: Order, note: Note) {
        let Some(entry) = self.log.get_mut(self.count) else { panic!("more orders arrived than were sent") };
        *entry = (order.id, note);
        self.count += 1;
        self.checksum = self.checksum.wrapping_add(order.checksum());
    }

    fn entries(&self) -> &[(u32, Note)] {
        &self.log[..self.count]
    }
}

fn check_delivery<'a, Note: Copy + 'a>(
    orders: &[Order],
    consumers: impl Iterator<Item = &'a Receipts<Note>>,
) -> Result<(), String> {
    let mut arrived = vec![false; orders.len()];
    let mut checksum = 0u64;
    for receipts in consumers {
        checksum = checksum.wrapping_add(receipts.checksum);
        for &(id, _) in receipts.entries() {
            let arrived =
                arrived.get_mut(id as usize).ok_or_else(|| format!("order {id} arrived but was never sent"))?;
            if std::mem::replace(arrived, true) {
                return Err(format!("order {id} arrived twice"));
            }
        }
    }
    if let Some(id) = arrived.iter().position(|arrived| !arrived) {
        return Err(format!("order {id} never arrived"));
    }
    if checksum != orders.iter().fold(0u64, |sum, order| sum.wrapping_add(order.checksum())) {
        return Err("an order changed on its way".into());
    }
    Ok(())
}
