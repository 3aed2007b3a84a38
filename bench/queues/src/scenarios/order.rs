//! The sequence seen against the sequence sent.

use super::Recording;
use crate::disorder::{Arrival, displacements};
use crate::findings::{Findings, Row};
use crate::queues::{Contender, Role};
use serde_json::{Value, json};

/// A plot cuts the sequence into this many stretches, and keeps the earliest, latest and first order of each.
const STRETCHES: usize = 400;

pub fn judge(Recording { disorder, .. }: &Recording, contender: &Contender, row: &mut Row) {
    row.note = super::verdict(contender, disorder.verdict());
    row.sample("overtakes", "", disorder.overtakes as f64);
    row.sample("producer violations", "", disorder.violations as f64);
    row.sample("mismatches", "", disorder.mismatches as f64);
    row.sample("inversions", "", disorder.inversions as f64);
}

pub fn locate(Recording { seen, disorder }: &Recording, contender: &Contender, row: &mut Row, findings: &mut Findings) {
    row.note.clear();
    row.sample("mean", "places", disorder.mean_displacement);
    row.sample("max", "places", disorder.max_displacement as f64);
    if let (Some(first), Some(worst)) = (disorder.first_mismatch, disorder.worst_window) {
        row.sample("first mismatch", "", first as f64);
        row.sample("worst window", "", worst as f64);
        row.sample("mean there", "places", disorder.worst_window_displacement);
    }
    if disorder.mismatches > 0 || contender.role == Role::Control {
        let marks =
            [1, 10, 100, 1000, 10_000, 100_000, 1_000_000].into_iter().flat_map(|mark| [-mark, mark]).chain([0]);
        let ticks = Vec::from_iter(marks.map(|late| json!([height(late), late.to_string()])));
        let axes =
            [json!({ "label": "place in the sequence seen" }), json!({ "label": "places late", "ticks": ticks })];
        findings.charts.push(row.workload.chart("scatter", contender.name, axes, vec![(contender.name, points(seen))]));
    }
}

/// Logarithmic on both sides of zero, so that one very late order does not flatten all the others.
fn height(late: i64) -> f64 {
    (late as f64).asinh()
}

fn points(seen: &[Arrival]) -> Value {
    let all = Vec::from_iter(displacements(seen).zip(0usize..));
    let stretches = all.chunks(all.len().div_ceil(STRETCHES));
    let kept = stretches.flat_map(|stretch| [stretch.iter().min(), stretch.iter().max(), stretch.first()]).flatten();
    kept.map(|&(late, place)| json!([place, height(late)])).collect()
}
