//! `iceoryx2-limit ping|up SIZE SECONDS` measures two polling processes, and prints one line of JSON.
//!
//! The sender copies each message into a loaned sample, and the receiver reads every byte of it in place.

use std::error::Error;
use std::hint::{black_box, spin_loop};
use std::process::{self, Command};
use std::time::{Duration, Instant};

use iceoryx2::port::publisher::Publisher;
use iceoryx2::port::subscriber::Subscriber;
use iceoryx2::prelude::*;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A side that has heard nothing for this long takes the other for dead.
const PATIENCE: Duration = Duration::from_secs(10);

struct End {
    publisher: Publisher<ipc::Service, [u8], ()>,
    subscriber: Subscriber<ipc::Service, [u8], ()>,
    _node: Node<ipc::Service>,
}

impl End {
    fn open(outgoing: &str, incoming: &str, size: usize, backlog: usize) -> Result<Self> {
        let node = NodeBuilder::new().create::<ipc::Service>()?;
        let service = |name: &str| -> Result<_> {
            let builder = node.service_builder(&name.try_into()?).publish_subscribe::<[u8]>();
            Ok(builder.max_subscribers(1).subscriber_max_buffer_size(backlog).open_or_create()?)
        };
        let subscriber = service(incoming)?.subscriber_builder().create()?;
        let publisher = service(outgoing)?.publisher_builder().initial_max_slice_len(size).create()?;
        Ok(Self { publisher, subscriber, _node: node })
    }

    fn send(&self, message: &[u8]) -> Result<()> {
        self.publisher.loan_slice_uninit(message.len())?.write_from_slice(message).send()?;
        Ok(())
    }

    /// Returns the message's length.
    fn receive(&self) -> Result<usize> {
        let mut since = None;
        for tries in 1_u64.. {
            if let Some(sample) = self.subscriber.receive()? {
                black_box(sample.iter().fold(0, |sum, byte| sum ^ byte));
                return Ok(sample.len());
            }
            if tries.is_multiple_of(4096) && since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                break;
            }
            spin_loop();
        }
        Err("the other process has stopped answering".into())
    }
}

fn main() -> Result<()> {
    set_log_level(LogLevel::Error);
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [pattern, size, seconds, parent @ ..] = &arguments[..] else {
        return Err("usage: iceoryx2-limit ping|up SIZE SECONDS".into());
    };
    let (size, length) = (size.parse::<usize>()?.max(2), Duration::from_secs_f64(seconds.parse()?));
    // The receiver answers each group, and so many groups may be unanswered.
    let (group, window) = if pattern == "ping" { (1, 1) } else { (((1 << 20) / size).clamp(1, 256), 4) };
    let id = parent.first().cloned().unwrap_or_else(|| process::id().to_string());
    let (up, down, message) = (format!("limit/{id}/up"), format!("limit/{id}/down"), vec![7; size]);

    if !parent.is_empty() {
        let end = End::open(&down, &up, size, group * window + 1)?;
        end.send(&[0])?;
        // A single byte ends the run.
        for _ in (1..).map_while(|count| (end.receive().ok()? > 1).then_some(count)).filter(|count| count % group == 0) {
            end.send(&message[..if pattern == "ping" { size } else { 1 }])?;
        }
        return Ok(());
    }

    let end = End::open(&up, &down, size, group * window + 1)?;
    let mut child = Command::new(std::env::current_exe()?).args(&arguments).arg(&id).spawn()?;
    end.receive()?;
    let send_group = || (0..group).try_for_each(|_| end.send(&message));
    (1..window).try_for_each(|_| send_group())?;
    let run = || -> Result<Vec<Duration>> {
        let (mut times, start) = (Vec::new(), Instant::now());
        let mut last = start;
        while last - start < length {
            send_group()?;
            end.receive()?;
            let now = Instant::now();
            times.push(now - std::mem::replace(&mut last, now));
        }
        Ok(times)
    };
    // The first run warms up.
    let mut times = run().and_then(|_| run())?;
    end.send(&[0])?;
    child.wait()?;

    let rate = (times.len() * group) as f64 / times.iter().sum::<Duration>().as_secs_f64();
    times.sort_unstable();
    let [p50, p99] = [50, 99].map(|percent| times[times.len() * percent / 100].as_secs_f64());
    println!(r#"{{"rate":{rate},"p50":{p50},"p99":{p99}}}"#);
    Ok(())
}
