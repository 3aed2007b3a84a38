//! Each scenario runs passes, and turns what they recorded into rows and charts.

mod exchange;
mod order;
mod qsbr;
mod stress;

use crate::book::Replay;
use crate::disorder::{Arrival, Disorder};
use crate::findings::{Findings, Row, Workload};
use crate::harness::Setup;
use crate::market;
use crate::options::{Options, Scenario};
use crate::queues::{Contender, Passes, Role};
use serde_json::json;

pub fn run(options: &Options, contenders: &[Contender]) -> Findings {
    let mut findings = Findings::default();
    if cfg!(debug_assertions) {
        findings.note("This is a debug build: its speeds mean nothing.".into());
    }
    let orders = market::generate(options.seed, options.orders);
    let expected = options.wants(Scenario::Exchange).then(|| Replay::of(orders.iter().copied()));
    for threads in options.thread_counts() {
        let setup = Setup { orders: &orders, threads, capacity: options.capacity };
        let mut contenders = Vec::from_iter(contenders.iter().filter(|contender| contender.fits(threads)));
        if !contenders.iter().any(|contender| options.names(contender)) {
            continue;
        }
        let heat = Heat { options, setup };
        if options.wants(Scenario::Stress) {
            let is_timed =
                |c: &&Contender| options.names(c) && (c.role != Role::Saboteur || !options.queues.is_empty());
            stress::run(&heat, &Vec::from_iter(contenders.iter().copied().filter(is_timed)), &mut findings);
        }
        if options.wants(Scenario::Order) || expected.is_some() {
            contenders.sort_by_key(|contender| contender.role != Role::Control);
            judge_sequences(&heat, &contenders, expected.as_ref(), &mut findings);
        }
    }
    if options.wants(Scenario::Qsbr) {
        qsbr::run(options, &mut findings);
    }
    findings
}

/// What came out of one queue. The order and exchange scenarios look at the same recording.
struct Recording {
    seen: Vec<Arrival>,
    disorder: Disorder,
}

fn judge_sequences(heat: &Heat<'_>, contenders: &[&Contender], expected: Option<&Replay>, findings: &mut Findings) {
    for contender in contenders {
        let seen = attempt(contender, |passes| (passes.sequence)(heat.setup));
        let recording = seen.map(|seen| Recording { disorder: Disorder::of(&seen), seen });
        let mut add = |section, test, judge: &dyn Fn(&Recording, &mut Row, &mut Findings)| {
            let workload = heat.workload(section, test, test);
            let row = row(&workload, contender, &recording, |recording, row| judge(recording, row, findings));
            findings.rows.push(row);
        };
        if heat.options.wants(Scenario::Order) {
            add("Order", "sequence", &|recording, row, _| order::judge(recording, contender, row));
            add("Order", "displacement", &|recording, row, findings| {
                order::locate(recording, contender, row, findings)
            });
        }
        if let Some(expected) = expected {
            add("Exchange", "replay", &|recording, row, findings| {
                exchange::judge((heat.setup.orders, expected), recording, contender, row, findings);
            });
        }
    }
}

/// All that is run with one number of threads.
struct Heat<'a> {
    options: &'a Options,
    setup: Setup<'a>,
}

impl Heat<'_> {
    fn workload(&self, section: &'static str, test: &str, title: &str) -> Workload {
        let Setup { orders, threads, capacity } = self.setup;
        let params = json!({
            "test": test,
            "threads": threads.to_string(),
            "orders": orders.len(),
            "capacity": capacity,
            "seed": self.options.seed.to_string(),
        });
        Workload::new(section, format!("{title}, {threads}"), threads.total(), params)
    }
}

/// Runs a pass. The error is why it failed, or how to get an absent contender built in.
fn attempt<R>(contender: &Contender, pass: impl FnOnce(&Passes) -> Result<R, String>) -> Result<R, String> {
    pass(contender.passes.as_ref().map_err(|advice| advice.to_string())?)
}

/// A row that `fill` makes of a result, or one that says why there is none.
fn row<R>(
    workload: &Workload,
    contender: &Contender,
    result: &Result<R, String>,
    fill: impl FnOnce(&R, &mut Row),
) -> Row {
    match result {
        Ok(result) => {
            let mut row = workload.row(contender.name, contender.note);
            fill(result, &mut row);
            row
        }
        Err(advice) if contender.passes.is_err() => workload.absent(contender.name, advice),
        Err(reason) => workload.failed(contender.name, reason),
    }
}

/// The note on a judged row.
fn verdict(contender: &Contender, verdict: &str) -> String {
    if contender.role == Role::Control { format!("{verdict} (control)") } else { verdict.into() }
}

/// Measures everyone in turn, `rounds` times after a warm-up, so that a change in the machine's speed hits all alike.
/// An entrant that fails drops out.
fn interleave<E, R>(
    entrants: &[E],
    rounds: usize,
    measure: impl Fn(&E) -> Result<R, String>,
) -> Vec<Result<Vec<R>, String>> {
    let mut all = Vec::from_iter(entrants.iter().map(|entrant| measure(entrant).map(|_warm_up| Vec::new())));
    for round in 0..rounds {
        for index in (0..entrants.len()).map(|turn| (turn + round) % entrants.len()) {
            if let Ok(samples) = &mut all[index] {
                match measure(&entrants[index]) {
                    Ok(sample) => samples.push(sample),
                    Err(reason) => all[index] = Err(reason),
                }
            }
        }
    }
    all
}
