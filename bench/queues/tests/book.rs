//! The order generator and the matching engine: worked examples, then properties over seeded orders.

use queue_lab::book::{Book, Replay, Trade};
use queue_lab::market::Side::{self, Buy, Sell};
use queue_lab::market::{Order, generate};

fn orders(list: &[(Side, u32, u32)]) -> Vec<Order> {
    list.iter().zip(0..).map(|(&(side, quantity, price), id)| Order { id, side, price, quantity }).collect()
}

/// Takes (side, quantity, price). Gives the trades as (buy, sell, quantity, price), and the book as (ID, quantity).
fn play(list: &[(Side, u32, u32)]) -> (Vec<[u32; 4]>, Vec<[u32; 2]>) {
    let (mut book, mut trades) = (Book::default(), Vec::new());
    orders(list).into_iter().for_each(|order| book.submit(order, &mut trades));
    let mut resting = Vec::from_iter(book.resting().map(|order| [order.id, order.quantity]));
    resting.sort_unstable();
    (trades.iter().map(|t| [t.buy, t.sell, t.quantity, t.price]).collect(), resting)
}

#[test]
fn orders_that_do_not_cross_rest() {
    assert_eq!(play(&[(Buy, 5, 99), (Sell, 7, 100)]), (vec![], vec![[0, 5], [1, 7]]));
}

#[test]
fn a_trade_is_at_the_resting_price() {
    assert_eq!(play(&[(Sell, 5, 100), (Buy, 5, 105)]), (vec![[1, 0, 5, 100]], vec![]));
    assert_eq!(play(&[(Buy, 5, 105), (Sell, 5, 100)]), (vec![[0, 1, 5, 105]], vec![]));
}

#[test]
fn a_better_price_goes_first_and_then_the_older_order() {
    let (trades, resting) = play(&[(Sell, 3, 101), (Sell, 4, 100), (Sell, 5, 100), (Sell, 9, 102), (Buy, 20, 101)]);
    assert_eq!(trades, [[4, 1, 4, 100], [4, 2, 5, 100], [4, 0, 3, 101]]);
    assert_eq!(resting, [[3, 9], [4, 8]]);
}

#[test]
fn a_partly_filled_order_keeps_its_place() {
    let (trades, resting) = play(&[(Buy, 10, 100), (Buy, 10, 100), (Sell, 4, 100), (Sell, 8, 99)]);
    assert_eq!(trades, [[0, 2, 4, 100], [0, 3, 6, 100], [1, 3, 2, 100]]);
    assert_eq!(resting, [[1, 8]]);
}

#[test]
fn swapping_two_orders_changes_the_replay() {
    let sent = orders(&[(Sell, 5, 100), (Sell, 1, 90), (Buy, 6, 104), (Buy, 5, 110)]);
    let expected = Replay::of(sent.iter().copied());
    assert_eq!((expected.trades(), expected.volume(), expected.mean_price()), (2, 6, 590.0 / 6.0));
    assert_eq!(expected.candles(0..4), [[2, 90, 100, 90, 100]]);

    let actual = Replay::of([0, 2, 1, 3].map(|id| sent[id]).into_iter());
    assert_eq!(actual.candles(0..4), [[1, 100, 100, 100, 100], [2, 104, 104, 104, 104]]);
    assert_eq!(actual.candles(1..81), [[1, 100, 104, 100, 104]]);
    assert_eq!(actual.candles(2..4), [[2, 104, 104, 104, 104]]);
    assert_eq!((expected.missing_from(&actual), actual.missing_from(&expected)), (1, 1));
    assert_eq!(expected.widest_price_gap(&actual), 14);
    assert_eq!((expected.missing_from(&expected), expected.widest_price_gap(&expected)), (0, 0));
}

/// The rules at their plainest: search all resting orders for the best one, again and again.
fn match_by_search(resting: &mut Vec<Order>, mut order: Order, trades: &mut Vec<Trade>) {
    let cost = |price: u32| if order.side == Buy { i64::from(price) } else { -i64::from(price) };
    while let Some(best) = resting
        .iter_mut()
        .filter(|other| order.quantity > 0 && other.quantity > 0)
        .filter(|other| other.side != order.side && cost(other.price) <= cost(order.price))
        .min_by_key(|other| (cost(other.price), other.id))
    {
        let quantity = best.quantity.min(order.quantity);
        let (buy, sell) = if best.side == Buy { (best.id, order.id) } else { (order.id, best.id) };
        trades.push(Trade { buy, sell, price: best.price, quantity });
        best.quantity -= quantity;
        order.quantity -= quantity;
    }
    resting.push(order);
}

#[test]
fn quantity_is_conserved_the_book_never_crosses_and_a_plain_search_agrees() {
    for seed in 0..50 {
        let orders = generate(seed, 400);
        let (mut book, mut trades, mut searched, mut resting) = (Book::default(), Vec::new(), Vec::new(), Vec::new());
        for &order in &orders {
            book.submit(order, &mut trades);
            match_by_search(&mut resting, order, &mut searched);
            assert!(book.best_bid().zip(book.best_ask()).is_none_or(|(bid, ask)| bid < ask), "seed {seed}");
        }
        assert!(trades.len() > 100, "seed {seed}");
        assert_eq!(trades, searched, "seed {seed}");

        let mut accounted = vec![0; orders.len()];
        book.resting().for_each(|order| accounted[order.id as usize] += order.quantity);
        for trade in trades {
            let (buy, sell) = (trade.buy as usize, trade.sell as usize);
            assert!((orders[sell].price..=orders[buy].price).contains(&trade.price), "seed {seed}");
            accounted[buy] += trade.quantity;
            accounted[sell] += trade.quantity;
        }
        assert!(accounted.into_iter().eq(orders.iter().map(|order| order.quantity)), "seed {seed}");
    }
}

#[test]
fn the_generator_follows_its_seed_and_walks() {
    let orders = generate(7, 10_000);
    assert_eq!(orders, generate(7, 10_000));
    assert_ne!(orders, generate(8, 10_000));
    assert!(orders.iter().zip(0..).all(|(order, id)| order.id == id && (1..=100).contains(&order.quantity)));
    assert!((4500..5500).contains(&orders.iter().filter(|order| order.side == Buy).count()));
    assert!(orders.windows(2).all(|pair| pair[0].price.abs_diff(pair[1].price) <= 21));
    assert!(orders.iter().any(|order| order.price.abs_diff(orders[0].price) > 40));
}
