//! A matching engine with price-time priority and partial fills.

use crate::market::{Order, Side};
use std::collections::{BTreeMap, VecDeque};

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
    /// For each stretch of the sequence that had a trade: its start, and the open, high, low and close.
    pub candles: Vec<[u32; 5]>,
}

impl Replay {
    pub fn of(orders: impl ExactSizeIterator<Item = Order>) -> Self {
        let stretch = orders.len().div_ceil(CANDLES);
        let (mut book, mut trades, mut candles) = (Book::default(), Vec::new(), Vec::<[u32; 5]>::new());
        for (position, order) in orders.enumerate() {
            let (start, known) = ((position - position % stretch) as u32, trades.len());
            book.submit(order, &mut trades);
            for &Trade { price, .. } in &trades[known..] {
                match candles.last_mut() {
                    Some([at, _, high, low, close]) if *at == start => {
                        (*high, *low, *close) = (price.max(*high), price.min(*low), price);
                    }
                    _ => candles.push([start, price, price, price, price]),
                }
            }
        }
        trades.sort_unstable();
        Self { trades, candles }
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
        let pairs =
            self.candles.iter().filter_map(|ours| Some((ours, other.candles.iter().find(|c| c[0] == ours[0])?)));
        pairs.flat_map(|(ours, theirs)| (1..5).map(|i| ours[i].abs_diff(theirs[i]))).max().unwrap_or(0)
    }
}
