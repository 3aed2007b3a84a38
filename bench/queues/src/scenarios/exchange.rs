//! The trades that the sequence seen makes, against those of the sequence sent.

use crate::book::Replay;
use crate::findings::{Findings, Row};
use crate::queues::{Contender, Role};
use serde_json::json;

pub fn judge(expected: &Replay, actual: &Replay, contender: &Contender, row: &mut Row, findings: &mut Findings) {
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
        let axes = [json!({ "label": "orders replayed" }), json!({ "label": "price in ticks" })];
        let series = vec![("expected", json!(expected.candles)), ("actual", json!(actual.candles))];
        findings.charts.push(row.workload.chart(
            "candles",
            &format!("Prices through {}", contender.name),
            axes,
            series,
        ));
    }
}
