#[cfg(not(loom))]
use std::sync::atomic::{AtomicU32, AtomicU64};

#[cfg(loom)]
use loom::sync::atomic::{AtomicU32, AtomicU64};
use net_queue_ring::shared::{End, Layout, Mode, Refusal};

pub struct Memory(pub Vec<AtomicU32>, pub Vec<AtomicU64>);

impl Memory {
    pub fn new(bytes: usize) -> Self {
        let control = Layout::new(bytes).unwrap().control_bytes() / 4;
        Self((0..control).map(|_| AtomicU32::new(0)).collect(), (0..bytes / 8).map(|_| AtomicU64::new(0)).collect())
    }

    pub fn end(&self, mode: Mode) -> End<'_> {
        End::new(&self.0, &self.1, mode).unwrap()
    }
}

pub fn pop(end: &mut End) -> Result<Vec<u8>, Refusal> {
    let mut message = Vec::new();
    loop {
        match end.pop(&mut message) {
            Err(Refusal::Length(length)) => message.resize(length, 0),
            outcome => return outcome.map(|()| message),
        }
    }
}
