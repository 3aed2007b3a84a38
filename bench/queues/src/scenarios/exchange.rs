//! The trades that the sequence seen makes, against those of the sequence sent.

use super::Recording;
use crate::book::Replay;
use crate::disorder::WINDOW;
use crate::findings::{Findings, Row};
use crate::market::Order;
use crate::queues::{Contender, Role};
use serde_json::json;

pub fn judge(
    (orders, expected): (&[Order], &Replay),
    Recording { seen, disorder }: &Recording,
    contender: &Contender,
    row: &mut Row,
    findings: &mut Findings,
) {
    let actual = &Replay::of(seen.iter().map(|arrival| orders[arrival.id as usize]));
    let (lost, gained) = (expected.missing_from(actual), actual.missing_from(expected));
    let differs = lost + gained > 0;
    row.note = super::verdict(contender, if differs { "DIFFERENT trades" } else { "same trades" });
    row.sample("trades lost", "", lost as f64);
    row.sample("trades gained", "", gained as f64);
    row.sample("volume change", "", actual.volume() as f64 - expected.volume() as f64);
    row.sample("mean price change", "ticks", actual.mean_price() - expected.mean_price());
    row.sample("widest candle gap", "ticks", expected.widest_price_gap(actual).into());
    findings.note(format!(
        "In the sequence sent, the orders make {} trades of {} units in all, at a mean price of {:.2} ticks.",
        expected.trades(),
        expected.volume(),
        expected.mean_price()
    ));
    if differs || contender.role == Role::Control {
        let worst = disorder.worst_window.unwrap_or(0);
        for (subject, places) in [("Prices", 0..seen.len()), ("Worst window", worst..seen.len().min(worst + WINDOW))] {
            let axes = [json!({ "label": "orders replayed" }), json!({ "label": "price in ticks" })];
            let [sent, seen] = [expected, actual].map(|replay| json!(replay.candles(places.clone())));
            let (subject, series) =
                (format!("{subject} through {}", contender.name), vec![("expected", sent), ("actual", seen)]);
            findings.charts.push(row.workload.chart("candles", &subject, axes, series));
        }
    }
}
