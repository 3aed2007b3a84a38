//! The orders that travel through the queues.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Side {
    Buy,
    Sell,
}

/// A limit order, 16 bytes long. `native/order.h` has the same layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Order {
    /// Its place in the sequence sent.
    pub id: u32,
    pub side: Side,
    /// In ticks, at least 1.
    pub price: u32,
    pub quantity: u32,
}

impl Order {
    /// Summed over a pass, this shows a change to any field of any order.
    #[inline]
    pub fn checksum(self) -> u64 {
        (u64::from(self.price) << 32 | u64::from(self.quantity)).wrapping_add((self.side as u64) << 20)
    }
}

const START_PRICE: u32 = 10_000;
/// How far from the walk a limit may lie, on either side, so that about half of the orders trade at once.
const SPREAD: u32 = 10;

/// The same orders for the same seed: either side, 1 to 100 units, priced around a walk of at most a tick a step.
pub fn generate(seed: u64, count: usize) -> Vec<Order> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut walk = START_PRICE;
    let order = |id| {
        walk = (walk + random.u32(0..=2) - 1).max(SPREAD + 1);
        let side = if random.bool() { Side::Buy } else { Side::Sell };
        Order { id, side, price: random.u32(walk - SPREAD..=walk + SPREAD), quantity: random.u32(1..=100) }
    };
    (0..count as u32).map(order).collect()
}
