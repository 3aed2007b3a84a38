//! The lab as a whole, with real threads: honest queues pass, and dishonest ones are caught.

use clap::Parser;
use queue_lab::findings::{Findings, Row};
use queue_lab::market::Order;
use queue_lab::options::{Options, Threads};
use queue_lab::queues::{self, Contender, Queue, shared};
use queue_lab::{scenarios, threads};
use std::collections::VecDeque;
use std::process::Command;
use std::sync::{Arc, Mutex};

fn run_among(all: Vec<Contender>, arguments: &str) -> Findings {
    let options = Options::parse_from(format!("lab --orders 3000 --rounds 2 {arguments}").split(' '));
    scenarios::run(&options, &options.choose(all).unwrap())
}

/// The rows of every contender that is built in. None may have failed.
fn run(arguments: &str) -> Vec<Row> {
    let rows =
        Vec::from_iter(run_among(queues::all(), arguments).rows.into_iter().filter(|row| row.status != "absent"));
    rows.iter().for_each(|row| assert_eq!(row.status, "ok", "{}: {}", row.contender, row.note));
    rows
}

fn figure(row: &Row, name: &str) -> f64 {
    row.metrics.iter().find(|metric| metric.name == name).unwrap().samples[0]
}

#[test]
fn with_one_producer_and_one_consumer_only_the_shuffler_differs() {
    let (shuffled, honest): (Vec<_>, Vec<_>) =
        run("--scenario order,exchange --threads 1").into_iter().partition(|row| row.contender == "shuffled");
    assert!(honest.len() >= 3 * 7);
    for row in honest {
        assert!(
            row.metrics.iter().all(|metric| metric.samples == [0.0]),
            "{} in {}",
            row.contender,
            row.workload.section
        );
        assert!(["in order", "", "same trades"].contains(&row.note.trim_end_matches(" (control)")), "{}", row.note);
    }
    let [order, displacement, exchange] = &shuffled[..] else { panic!("the shuffler has {} rows", shuffled.len()) };
    assert_eq!([&order.note, &exchange.note], ["REORDERS a producer's own orders", "DIFFERENT trades"]);
    assert!(figure(order, "producer violations") > 2000.0 && figure(displacement, "max") < 64.0);
    assert!(figure(exchange, "trades lost") > 1000.0);
}

#[test]
fn jitter_among_many_threads_is_never_called_reordering() {
    let rows = run("--scenario order --threads 3x2,1x3,64x2 --queues mpmc,array-queue,channel,shuffled --capacity 16");
    assert_eq!(rows.iter().filter(|row| row.contender == "mutex" && row.note.ends_with("(control)")).count(), 3);
    for row in rows.iter().filter(|row| row.workload.params["test"] == "sequence") {
        assert_eq!(row.note.starts_with("REORDERS"), row.contender == "shuffled", "{}: {}", row.contender, row.note);
        let count: usize =
            row.workload.params["threads"].as_str().unwrap().split('x').flat_map(str::parse::<usize>).sum();
        assert_eq!(row.workload.title.contains("more threads than cores"), count > threads::cores());
    }
}

#[test]
fn stress_gives_consistent_figures() {
    let rows = run("--scenario stress");
    let section = |name| rows.iter().filter(move |row| row.workload.section == name);
    assert!(section("Throughput").count() >= 14);
    for row in section("Throughput") {
        assert!(row.metrics[0].samples.len() == 2 && figure(row, "throughput") > 0.0);
        assert!(row.contender != "seg-queue" || figure(row, "full attempts") == 0.0);
        assert!(row.contender != "spsc" || row.workload.params["threads"] == "1x1");
    }
    assert!(section("Latency").count() >= 3 * 12);
    for row in section("Latency") {
        assert!(["min", "p50", "p90", "p99", "p99.9", "max"].map(|name| figure(row, name)).is_sorted());
        assert!(["min", "mean", "max"].map(|name| figure(row, name)).is_sorted());
    }
}

#[test]
fn the_smallest_settings_work() {
    for arguments in [["--orders=1", "--threads=1,3"], ["--orders=70", "--threads=1,2"]] {
        let options = Options::parse_from(
            ["lab", "--capacity=1", "--rounds=1", "--scenario=stress,order,exchange"].iter().chain(&arguments),
        );
        let findings = scenarios::run(&options, &queues::all());
        assert!(findings.rows.iter().all(|row| row.status != "failed"));
        let mut samples = findings.rows.iter().flat_map(|row| &row.metrics).flat_map(|metric| &metric.samples);
        assert!(samples.all(|sample| sample.is_finite()));
    }
}

#[test]
fn every_reclamation_scheme_runs_every_workload() {
    let rows = run("--scenario qsbr --readers 2");
    assert!(rows.len() >= 4 * 3);
    assert!(rows.iter().all(|row| figure(row, "time a call") > 0.0));
}

/// Mishandles order 100, in the way that `FAULT` says.
struct Faulty<const FAULT: char>;

impl<const FAULT: char> Queue for Faulty<FAULT> {
    const NAME: &str = "faulty";
    type Producer = Arc<Mutex<VecDeque<Order>>>;
    type Consumer = Self::Producer;

    fn open(_: usize, threads: Threads) -> (Vec<Self::Producer>, Vec<Self::Consumer>) {
        shared(Arc::default(), threads)
    }

    fn push(producer: &mut Self::Producer, order: Order) -> bool {
        let stored = match (order.id, FAULT) {
            (100, 'l') => vec![],
            (100, 'a') => vec![order, order],
            (100, 'r') => vec![Order { id: 99, ..order }],
            (100, 'i') => vec![Order { id: 5000, ..order }],
            (100, 'c') => vec![Order { price: order.price + 1, ..order }],
            (100, _) => panic!("the queue broke"),
            _ => vec![order],
        };
        producer.lock().unwrap().extend(stored);
        true
    }

    fn pop(consumer: &mut Self::Consumer) -> Option<Order> {
        consumer.lock().unwrap().pop_front()
    }
}

#[test]
fn a_queue_that_loses_repeats_invents_or_changes_an_order_fails_every_pass() {
    for (contender, reason) in [
        (Contender::of::<Faulty<'l'>>(), "order 100 never arrived"),
        (Contender::of::<Faulty<'a'>>(), "more orders arrived than were sent"),
        (Contender::of::<Faulty<'r'>>(), "order 99 arrived twice"),
        (Contender::of::<Faulty<'i'>>(), "order 5000 arrived but was never sent"),
        (Contender::of::<Faulty<'c'>>(), "an order changed on its way"),
        (Contender::of::<Faulty<'p'>>(), "the queue broke"),
    ] {
        let rows = run_among(vec![contender], "--scenario stress,order,exchange --threads 1").rows;
        assert_eq!(Vec::from_iter(rows.iter().map(|row| (row.status, &*row.note))), [("failed", reason); 7]);
    }
}

#[test]
fn a_contender_that_is_not_built_in_is_reported_and_cannot_be_named() {
    let all = || vec![Contender::absent("rival", "install librival-dev")];
    let rows = run_among(all(), "--scenario order --threads 1").rows;
    assert_eq!((rows[0].status, &*rows[0].note), ("absent", "install librival-dev"));
    let refusal = Options::parse_from(["lab", "--queues=rival"]).choose(all()).err().unwrap();
    assert_eq!(refusal, "rival is not built in: install librival-dev");
}

#[test]
fn bad_options_are_refused_with_their_cause() {
    for (arguments, cause) in [
        ("--queues spsc --threads 2x1", "spsc takes one producer and one consumer, so it cannot run with 2x1"),
        ("--queues mpmc,rtrb --threads 1,1x2", "rtrb takes one producer and one consumer, so it cannot run with 1x2"),
        ("--queues fast", "there is no queue \"fast\"; the queues are spsc, rtrb"),
        ("--threads 0x1", "each from 1 to 64"),
        ("--threads 65", "each from 1 to 64"),
        ("--orders 0", "0 is not in 1..=10000000"),
        ("--capacity lots", "invalid value 'lots' for '--capacity"),
        ("--scenario speed", "possible values: stress, order, exchange, qsbr, all"),
    ] {
        let output = Command::new(env!("CARGO_BIN_EXE_queue-lab")).args(arguments.split(' ')).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(cause), "{arguments}: {message}");
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0));
    }
}
