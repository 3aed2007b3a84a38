//! A matching engine with price-time priority and partial fills.

use crate::market::{Order, Side};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// A fill, at the price of the order that was resting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trade {
    pub buy: u32,
    pub sell: u32,
    pub price: u32,
    pub quantity: u32,
}

/// The orders that wait for a match: by price, and at each price by time.
#[derive(Default)]
pub struct Book {
    bids: BTreeMap<u32, VecDeque<Order>>,
    asks: BTreeMap<u32, VecDeque<Order>>,
}

impl Book {
    /// Matches `order` as far as its limit allows, and lets the rest of it wait.
    pub fn submit(&mut self, mut order: Order, trades: &mut Vec<Trade>) {
        while order.quantity > 0 {
            let best = match order.side {
                Side::Buy => self.asks.first_entry().filter(|level| *level.key() <= order.price),
                Side::Sell => self.bids.last_entry().filter(|level| *level.key() >= order.price),
            };
            let Some(mut level) = best else {
                let own = if order.side == Side::Buy { &mut self.bids } else { &mut self.asks };
                return own.entry(order.price).or_default().push_back(order);
            };
            let resting = &mut level.get_mut()[0];
            let quantity = resting.quantity.min(order.quantity);
            let (buy, sell) = if order.side == Side::Buy { (order.id, resting.id) } else { (resting.id, order.id) };
            trades.push(Trade { buy, sell, price: resting.price, quantity });
            order.quantity -= quantity;
            resting.quantity -= quantity;
            if resting.quantity == 0 {
                level.get_mut().pop_front();
            }
            if level.get().is_empty() {
                level.remove();
            }
        }
    }

    pub fn best_bid(&self) -> Option<u32> {
        self.bids.keys().next_back().copied()
    }

    pub fn best_ask(&self) -> Option<u32> {
        self.asks.keys().next().copied()
    }

    /// The waiting orders, with the quantities that they have left.
    pub fn resting(&self) -> impl Iterator<Item = &Order> {
        self.bids.values().chain(self.asks.values()).flatten()
    }
}

const CANDLES: usize = 40;

/// What an empty book does with one sequence of orders.
pub struct Replay {
    /// Sorted by the orders' IDs, so that two replays can be compared.
    trades: Vec<Trade>,
    /// Each trade's price, after the place in the sequence of the order that set it off.
    tape: Vec<(usize, u32)>,
    orders: usize,
}

impl Replay {
    pub fn of(orders: impl ExactSizeIterator<Item = Order>) -> Self {
        let mut replay = Self { trades: Vec::new(), tape: Vec::new(), orders: orders.len() };
        let mut book = Book::default();
        for (place, order) in orders.enumerate() {
            book.submit(order, &mut replay.trades);
            replay.tape.extend(replay.trades[replay.tape.len()..].iter().map(|trade| (place, trade.price)));
        }
        replay.trades.sort_unstable();
        replay
    }

    /// Cuts `places` into equal stretches. For each that had a trade: its start, and the open, high, low and close.
    pub fn candles(&self, places: Range<usize>) -> Vec<[u32; 5]> {
        let stretch = places.len().div_ceil(CANDLES);
        let mut candles = Vec::<[u32; 5]>::new();
        for &(place, price) in self.tape.iter().filter(|(place, _)| places.contains(place)) {
            let start = (place - (place - places.start) % stretch) as u32;
            match candles.last_mut() {
                Some([at, _, high, low, close]) if *at == start => {
                    (*high, *low, *close) = (price.max(*high), price.min(*low), price);
                }
                _ => candles.push([start, price, price, price, price]),
            }
        }
        candles
    }

    pub fn trades(&self) -> usize {
        self.trades.len()
    }

    pub fn volume(&self) -> u64 {
        self.trades.iter().map(|trade| u64::from(trade.quantity)).sum()
    }

    /// Weighted by volume; 0 without trades.
    pub fn mean_price(&self) -> f64 {
        let turnover: u64 = self.trades.iter().map(|trade| u64::from(trade.price) * u64::from(trade.quantity)).sum();
        turnover as f64 / self.volume().max(1) as f64
    }

    /// How many of these trades `other` lacks, with the same two orders, price and quantity.
    pub fn missing_from(&self, other: &Self) -> usize {
        let mut theirs = other.trades.iter().peekable();
        let is_missing = |trade: &&Trade| {
            while theirs.next_if(|their| their < trade).is_some() {}
            theirs.peek() != Some(trade)
        };
        self.trades.iter().filter(is_missing).count()
    }

    /// The largest difference between the prices of two candles that cover the same stretch.
    pub fn widest_price_gap(&self, other: &Self) -> u32 {
        let (ours, theirs) = (self.candles(0..self.orders), other.candles(0..self.orders));
        let pairs = ours.iter().filter_map(|ours| Some((ours, theirs.iter().find(|theirs| theirs[0] == ours[0])?)));
        pairs.flat_map(|(ours, theirs)| (1..5).map(|i| ours[i].abs_diff(theirs[i]))).max().unwrap_or(0)
    }
}
