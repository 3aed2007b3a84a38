//! Throughput, hardware counters and latency, with producers and consumers running flat out.

use super::{Heat, attempt, interleave, row};
use crate::counters;
use crate::findings::{Findings, Row};
use crate::harness::Setup;
use crate::passes::latency::{SPANS, clock_cost};
use crate::passes::throughput::Throughput;
use crate::queues::Contender;
use hdrhistogram::Histogram;
use serde_json::{Value, json};
use std::sync::LazyLock;

const NANOSECOND: f64 = 1e-9;

pub fn run(heat: &Heat<'_>, contenders: &[&Contender], findings: &mut Findings) {
    throughput(heat, contenders, findings);
    latency(heat, contenders, findings);
}

fn throughput(heat: &Heat<'_>, contenders: &[&Contender], findings: &mut Findings) {
    let batch = heat.options.batch;
    let singly = contenders.iter().map(|contender| (*contender, None));
    let batched = contenders.iter().filter(|contender| contender.batches).map(|contender| (*contender, Some(batch)));
    let entrants = Vec::from_iter(singly.chain(batched));
    let results = interleave(&entrants, heat.options.rounds, |&(contender, batch)| {
        attempt(contender, |passes| (passes.throughput)(heat.setup, batch))
    });
    let orders = heat.setup.orders.len() as f64;
    for ((contender, batch), rounds) in entrants.into_iter().zip(results) {
        let (test, title) = batch.map_or(("items", "item by item".into()), |n| ("batches", format!("batches of {n}")));
        findings.rows.push(row(&heat.workload("Throughput", test, &title), contender, &rounds, |rounds, row| {
            for round in rounds {
                row.sample("throughput", "orders/s", orders / round.seconds);
                row.sample("full attempts", "", round.full as f64);
                row.sample("empty attempts", "", round.empty as f64);
            }
        }));
        let workload = heat.workload("Hardware counters", "counters", &format!("for each order, {title}"));
        count(&rounds.unwrap_or_default(), orders, workload.row(contender.name, ""), findings);
    }
}

fn count(rounds: &[Throughput], orders: f64, mut row: Row, findings: &mut Findings) {
    for round in rounds {
        if let (Err(reason), true) = (&round.counts[0], round.counts.iter().all(Result::is_err)) {
            findings.note(format!("Hardware counters are unavailable ({reason})."));
            continue;
        }
        for (name, count) in counters::NAMES.iter().zip(&round.counts) {
            match count {
                Ok(count) => row.sample(name, "", count / orders),
                Err(reason) => findings.note(format!("The counter of {name} is unavailable ({reason}).")),
            }
        }
    }
    if !row.metrics.is_empty() {
        findings.rows.push(row);
    }
}

fn latency(heat: &Heat<'_>, contenders: &[&Contender], findings: &mut Findings) {
    static CLOCK_COST: LazyLock<u64> = LazyLock::new(clock_cost);
    findings
        .note(format!("Reading the clock costs {} ns. Latencies include that once; throughput does not.", *CLOCK_COST));

    let warm_up = Setup { orders: &heat.setup.orders[..heat.setup.orders.len() / 10], ..heat.setup };
    let results = Vec::from_iter(contenders.iter().map(|contender| {
        attempt(contender, |passes| (passes.latency)(warm_up).and_then(|_| (passes.latency)(heat.setup)))
    }));
    for (span, title) in SPANS.into_iter().enumerate() {
        let workload = heat.workload("Latency", title, title);
        let mut series = Vec::new();
        for (contender, result) in contenders.iter().zip(&results) {
            findings.rows.push(row(&workload, contender, result, |histograms, row| {
                summarize(&histograms[span], row);
                series.push((contender.name, distribution(&histograms[span])));
            }));
        }
        let ticks = json!([[1, "0%"], [10, "90%"], [100, "99%"], [1e3, "99.9%"], [1e4, "99.99%"], [1e5, "99.999%"]]);
        let x = json!({ "label": "percentile", "log": true, "ticks": ticks });
        let y = json!({ "label": "latency", "log": true, "unit": "s" });
        findings.charts.push(workload.chart("lines", "Distribution", [x, y], series));
    }
}

fn summarize(histogram: &Histogram<u64>, row: &mut Row) {
    for percentile in [50.0, 90.0, 99.0, 99.9] {
        row.sample(&format!("p{percentile}"), "s", histogram.value_at_percentile(percentile) as f64 * NANOSECOND);
    }
    let (min, max) = (histogram.min() as f64, histogram.max() as f64);
    for (name, value) in [("mean", histogram.mean()), ("deviation", histogram.stdev()), ("min", min), ("max", max)] {
        row.sample(name, "s", value * NANOSECOND);
    }
}

/// Points (n, the latency that one call in n exceeds), ten for each power of ten.
fn distribution(histogram: &Histogram<u64>) -> Value {
    let rarities = (0..).map(|step| 10f64.powf(f64::from(step) / 10.0)).take_while(|n| *n <= histogram.len() as f64);
    rarities.map(|n| json!([n, histogram.value_at_quantile(1.0 - 1.0 / n) as f64 * NANOSECOND])).collect()
}
