//! The command line.

use crate::queues::{Contender, Role};
use clap::builder::RangedU64ValueParser;
use clap::{Parser, ValueEnum};
use std::fmt;

const MAX_THREADS: usize = 64;

/// Measures concurrent queues on speed, on order, and on what disorder does to an exchange.
#[derive(Debug, Parser)]
#[command(bin_name = "npm run bench -- queues")]
pub struct Options {
    /// What to measure, separated by commas
    #[arg(long, value_delimiter = ',', default_value = "all")]
    pub scenario: Vec<Scenario>,
    /// The contenders, separated by commas [default: all that fit the threads]
    #[arg(long, value_delimiter = ',')]
    pub queues: Vec<String>,
    /// Producers x consumers, each from 1 to 64; N means NxN [default: 1x1,2x2]
    #[arg(long, value_delimiter = ',', value_parser = parse_threads)]
    pub threads: Vec<Threads>,
    /// Orders in each pass, up to 10000000
    #[arg(long, default_value_t = 1_000_000, value_parser = up_to(10_000_000))]
    pub orders: usize,
    /// Orders that a bounded queue holds, up to 1048576
    #[arg(long, default_value_t = 1024, value_parser = up_to(1 << 20))]
    pub capacity: usize,
    /// Orders in a batch, up to 65536
    #[arg(long, default_value_t = 256, value_parser = up_to(1 << 16))]
    pub batch: usize,
    /// Timed rounds after the warm-up, up to 1000
    #[arg(long, default_value_t = 9, value_parser = up_to(1000))]
    pub rounds: usize,
    /// Reader threads in the qsbr scenario, up to 64
    #[arg(long, default_value_t = 1, value_parser = up_to(MAX_THREADS as u64))]
    pub readers: usize,
    /// Seeds the orders
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Scenario {
    Stress,
    Order,
    Exchange,
    Qsbr,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threads {
    pub producers: usize,
    pub consumers: usize,
}

impl Threads {
    pub const PAIR: Self = Self { producers: 1, consumers: 1 };

    pub fn total(self) -> usize {
        self.producers + self.consumers
    }
}

impl fmt::Display for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.producers, self.consumers)
    }
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    (1..=most).into()
}

fn parse_threads(text: &str) -> Result<Threads, String> {
    let count = |text: &str| text.parse().ok().filter(|count| (1..=MAX_THREADS).contains(count));
    let (producers, consumers) = text.split_once('x').unwrap_or((text, text));
    let threads = count(producers).zip(count(consumers)).map(|(producers, consumers)| Threads { producers, consumers });
    threads.ok_or_else(|| format!("expected producers x consumers, such as 2x1, each from 1 to {MAX_THREADS}"))
}

impl Options {
    pub fn wants(&self, scenario: Scenario) -> bool {
        self.scenario.contains(&scenario) || self.scenario.contains(&Scenario::All)
    }

    /// The numbers of threads to run with, each once.
    pub fn thread_counts(&self) -> Vec<Threads> {
        if self.threads.is_empty() {
            return vec![Threads::PAIR, Threads { producers: 2, consumers: 2 }];
        }
        let first_mentions =
            self.threads.iter().enumerate().filter(|(i, threads)| !self.threads[..*i].contains(threads));
        first_mentions.map(|(_, threads)| *threads).collect()
    }

    /// Whether the contender was asked for, by name or by default.
    pub fn names(&self, contender: &Contender) -> bool {
        self.queues.is_empty() || self.queues.iter().any(|name| name == contender.name)
    }

    /// The contenders asked for, and the control. Refuses a name that is unknown, or that cannot run as asked.
    pub fn choose(&self, mut all: Vec<Contender>) -> Result<Vec<Contender>, String> {
        for name in &self.queues {
            let Some(contender) = all.iter().find(|contender| contender.name == name) else {
                let known = Vec::from_iter(all.iter().map(|contender| contender.name)).join(", ");
                return Err(format!("there is no queue {name:?}; the queues are {known}"));
            };
            if let Err(advice) = &contender.passes {
                return Err(format!("{name} is not built in: {advice}"));
            }
            if let Some(threads) = self.threads.iter().find(|threads| !contender.fits(**threads)) {
                return Err(format!("{name} takes one producer and one consumer, so it cannot run with {threads}"));
            }
        }
        all.retain(|contender| self.names(contender) || contender.role == Role::Control);
        Ok(all)
    }
}
