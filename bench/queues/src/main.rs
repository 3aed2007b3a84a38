//! Runs the lab and prints its findings as JSON, which `main.ts` makes into a report.

use clap::Parser;
use queue_lab::{options::Options, queues, scenarios};
use std::process::ExitCode;

fn main() -> ExitCode {
    let options = Options::parse();
    match options.choose(queues::all()) {
        Ok(contenders) => {
            let findings = scenarios::run(&options, &contenders);
            println!("{}", findings.to_json());
            ExitCode::from(u8::from(findings.rows.iter().any(|row| row.status == "failed")))
        }
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::from(2)
        }
    }
}
