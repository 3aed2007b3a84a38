//! The sequence seen against the sequence sent.

use crate::disorder::{Arrival, Disorder, displacements};
use crate::findings::{Findings, Row};
use crate::queues::{Contender, Role};
use serde_json::{Value, json};

/// A plot keeps the earliest and the latest order of this many stretches of the sequence.
const STRETCHES: usize = 500;

pub fn judge(seen: &[Arrival], contender: &Contender, row: &mut Row, findings: &mut Findings) {
    let disorder = Disorder::of(seen);
    row.note = super::verdict(contender, disorder.verdict());
    let figures = [
        ("mismatches", Some(disorder.mismatches as f64)),
        ("producer violations", Some(disorder.violations as f64)),
        ("overtakes", Some(disorder.overtakes as f64)),
        ("inversions", Some(disorder.inversions as f64)),
        ("mean displacement", Some(disorder.mean_displacement)),
        ("max displacement", Some(disorder.max_displacement as f64)),
        ("first mismatch", disorder.first_mismatch.map(|place| place as f64)),
        ("worst window", disorder.worst_window.map(|place| place as f64)),
        ("displacement there", disorder.worst_window.map(|_| disorder.worst_window_displacement)),
    ];
    for (name, value) in figures {
        value.into_iter().for_each(|value| row.sample(name, "", value));
    }
    if disorder.mismatches > 0 || contender.role == Role::Control {
        let axes = [json!({ "label": "place in the sequence seen" }), json!({ "label": "places late" })];
        let subject = format!("Displacement in {}", contender.name);
        findings.charts.push(row.workload.chart("scatter", &subject, axes, vec![(contender.name, extremes(seen))]));
    }
}

fn extremes(seen: &[Arrival]) -> Value {
    let points = Vec::from_iter(displacements(seen).zip(0..));
    let stretches = points.chunks(points.len().div_ceil(STRETCHES));
    let extremes = stretches.flat_map(|stretch| [stretch.iter().min(), stretch.iter().max()]).flatten();
    extremes.map(|&(late, place): &(i64, i64)| json!([place, late])).collect()
}
