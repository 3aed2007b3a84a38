//! Hardware counters of the calling thread, in user space, where the kernel gives them.

pub const NAMES: [&str; 4] = ["cycles", "instructions", "cache misses", "branch misses"];

/// A count for each of [`NAMES`], or why there is none.
pub type Counts = [Result<f64, String>; 4];

/// Counts from `start` until `read`.
#[cfg(target_os = "linux")]
pub struct Counters([std::io::Result<perf_event::Counter>; 4]);

#[cfg(target_os = "linux")]
impl Counters {
    pub fn open() -> Self {
        use perf_event::events::Hardware;
        Self::of([Hardware::CPU_CYCLES, Hardware::INSTRUCTIONS, Hardware::CACHE_MISSES, Hardware::BRANCH_MISSES])
    }

    fn of(events: [impl Into<perf_event::events::Event>; 4]) -> Self {
        Self(events.map(|event| perf_event::Builder::new().kind(event).build()))
    }

    pub fn start(&mut self) {
        for counter in self.0.iter_mut().flatten() {
            // One that will not start is found out by `read`.
            let _ = counter.enable();
        }
    }

    pub fn read(self) -> Counts {
        self.0.map(|counter| match counter.and_then(|mut counter| counter.read_count_and_time()) {
            Ok(reading) if reading.time_running == 0 => Err("the kernel never scheduled the counter".into()),
            // With too few counters the kernel takes turns, and the count covers only a part of the time.
            Ok(reading) => Ok(reading.count as f64 * reading.time_enabled as f64 / reading.time_running as f64),
            Err(error) => Err(format!("perf_event_open: {error}")),
        })
    }
}

#[cfg(not(target_os = "linux"))]
pub struct Counters;

#[cfg(not(target_os = "linux"))]
impl Counters {
    pub fn open() -> Self {
        Self
    }

    pub fn start(&mut self) {}

    pub fn read(self) -> Counts {
        NAMES.map(|_| Err("they are read only on Linux".into()))
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    /// Virtual machines often lack hardware counters, so this drives the same code with a software one.
    #[test]
    fn a_counter_gives_a_count_or_the_kernels_reason() {
        let mut counters = super::Counters::of([perf_event::events::Software::PAGE_FAULTS; 4]);
        counters.start();
        std::hint::black_box(vec![1u8; 64 << 20]);
        for count in counters.read() {
            match count {
                Ok(faults) => assert!(faults >= 16.0, "64 MiB took only {faults} page faults"),
                Err(reason) => assert!(reason.starts_with("perf_event_open: "), "{reason}"),
            }
        }
    }
}
