//! What readers and a writer pay for safe reclamation.

use super::interleave;
use crate::findings::{Findings, Workload};
use crate::options::Options;
use crate::schemes::{self, LOOKUPS, Reader, SLOTS, Scheme, UNROLL};
use crate::threads::{Countdown, join_all, pin};
use net_queue_ring::CachePadded;
use serde_json::json;
use std::time::{Duration, Instant};

/// How long one sample runs, at least.
const SAMPLE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
enum Test {
    Report,
    Check,
    Synchronize,
    Delete,
}

struct Sample {
    seconds_per_call: f64,
    /// Reports or look-ups a second, of all readers together.
    reader_rate: Option<f64>,
}

pub fn run(options: &Options, findings: &mut Findings) {
    let entrants = schemes::all();
    let readers = options.readers;
    let live = format!("{readers} live reader{}", if readers == 1 { "" } else { "s" });
    let tests = [
        (Test::Report, "report", "quiescent report, no writer".to_owned(), 1),
        (Test::Check, "check", format!("start and check without waiting, {live}"), readers + 1),
        (Test::Synchronize, "synchronize", format!("synchronize, {live}"), readers + 1),
        (Test::Delete, "delete", format!("delete and replace a table entry, {live}"), readers + 1),
    ];
    for (test, name, title, threads) in tests {
        let workload = Workload::new("QSBR", title, threads, json!({ "test": name, "threads": threads }));
        let results = interleave(&entrants, options.rounds, |entrant| match entrant.open? {
            open if test == Test::Report => report(&*open(1)),
            open => write(&*open(readers), readers, test),
        });
        for (entrant, samples) in entrants.iter().zip(results) {
            findings.rows.push(match samples {
                Err(advice) if entrant.open.is_err() => workload.absent(entrant.name, &advice),
                Err(reason) => workload.failed(entrant.name, &reason),
                Ok(samples) => {
                    let mut row = workload.row(entrant.name, entrant.notes[test as usize]);
                    let unit = if test == Test::Delete { "look-ups/s" } else { "reports/s" };
                    for sample in samples {
                        row.sample("time a call", "s", sample.seconds_per_call);
                        sample.reader_rate.into_iter().for_each(|rate| row.sample("readers", unit, rate));
                    }
                    row
                }
            });
        }
    }
}

/// Seconds for each call. `calls(n)` makes n of them; n doubles, so that the clock is hardly read.
fn time(mut calls: impl FnMut(u64)) -> f64 {
    let (start, mut made) = (Instant::now(), 0);
    while made == 0 || start.elapsed() < SAMPLE {
        calls(made + 1);
        made = 2 * made + 1;
    }
    start.elapsed().as_secs_f64() / made as f64
}

fn report(scheme: &dyn Scheme) -> Result<Sample, String> {
    let seconds = std::thread::scope(|scope| {
        join_all(vec![scope.spawn(|| {
            pin(0, 1);
            let mut reader = scheme.reader(0);
            time(|times| reader.report(times))
        })])
    })?;
    Ok(Sample { seconds_per_call: seconds[0] / UNROLL as f64, reader_rate: None })
}

fn write(scheme: &dyn Scheme, readers: usize, test: Test) -> Result<Sample, String> {
    let (start, writing) = (&Countdown::new(readers + 1), &CachePadded::new(Countdown::new(1)));
    let figures = std::thread::scope(|scope| {
        let writer = scope.spawn(move || {
            pin(readers, readers + 1);
            let _leaving = writing.on_leaving();
            start.meet();
            time(|times| match test {
                Test::Check => scheme.check(times),
                Test::Synchronize => scheme.synchronize(times),
                Test::Report | Test::Delete => scheme.delete(times),
            })
        });
        let readers = (0..readers).map(|index| {
            scope.spawn(move || {
                pin(index, readers + 1);
                let mut reader = scheme.reader(index);
                start.meet();
                read(&mut *reader, test, writing)
            })
        });
        join_all(std::iter::once(writer).chain(readers).collect())
    })?;
    Ok(Sample { seconds_per_call: figures[0], reader_rate: Some(figures[1..].iter().sum()) })
}

/// Reads until the writer is done, and returns the rate.
fn read(reader: &mut dyn Reader, test: Test, writing: &Countdown) -> f64 {
    let (start, mut done) = (Instant::now(), 0);
    while done == 0 || !writing.is_over() {
        if test == Test::Delete {
            assert!(reader.look_up(done % SLOTS), "a reader saw an entry that had been freed");
            done += LOOKUPS;
        } else {
            reader.report(1);
            done += UNROLL;
        }
    }
    done as f64 / start.elapsed().as_secs_f64()
}
