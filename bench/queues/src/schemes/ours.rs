//! Our QSBR: a bare variable for reports and grace periods, and the table for deletes.

use super::{Reader, SLOTS, Scheme, intact, unrolled, victims};
use net_queue_qsbr::{Qsbr, TableHandle, TableReader, TableWriter, table};
use net_queue_ring::CachePadded;
use std::hint::black_box;
use std::sync::Mutex;

struct Ours {
    qsbr: Qsbr,
    table: TableHandle<usize>,
    writer: CachePadded<Mutex<TableWriter<usize>>>,
}

pub fn open(readers: usize) -> Box<dyn Scheme> {
    let (mut writer, table) = table::new(SLOTS, readers);
    (0..SLOTS).for_each(|key| writer.insert(key, key));
    Box::new(Ours { qsbr: Qsbr::new(readers), table, writer: CachePadded::new(Mutex::new(writer)) })
}

impl Scheme for Ours {
    fn reader(&self, index: usize) -> Box<dyn Reader + '_> {
        let mut bare = self.qsbr.register_at(index).expect("each reader has its own slot");
        let mut table = self.table.reader().expect("the table has a slot for each reader");
        bare.online();
        table.online();
        Box::new(CachePadded::new((bare, table)))
    }

    fn check(&self, times: u64) {
        for _ in 0..times {
            black_box(self.qsbr.check(self.qsbr.start(), false));
        }
    }

    fn synchronize(&self, times: u64) {
        (0..times).for_each(|_| self.qsbr.synchronize());
    }

    fn delete(&self, times: u64) {
        let mut writer = self.writer.lock().unwrap();
        victims(times).for_each(|key| writer.insert(key, key));
    }
}

impl Reader for CachePadded<(net_queue_qsbr::Reader<'_>, TableReader<usize>)> {
    fn report(&mut self, times: u64) {
        let (bare, _) = &mut **self;
        unrolled(times, || bare.quiescent());
    }

    fn look_up(&mut self, first: usize) -> bool {
        let (_, table) = &mut **self;
        let intact = intact(first, |key| table.get(key).copied());
        table.quiescent();
        intact
    }
}
