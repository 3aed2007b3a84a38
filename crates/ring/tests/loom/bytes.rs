//! Loom models of the ring between processes, and of its sleep and wake-up; a module of `tests/loom.rs`.

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::thread::spawn;
use net_queue_ring::bytes::{Header, Memory, Reader, Writer};

/// Loom fails a model in which two uses of a byte are not ordered.
#[derive(Default)]
struct Checked(Header, [UnsafeCell<u8>; 2]);

// SAFETY: loom runs one thread at a time, and checks each access before making it.
unsafe impl Sync for Checked {}

impl Memory for Checked {
    fn header(&self) -> &Header {
        &self.0
    }

    fn max_capacity(&self) -> u32 {
        2
    }

    fn copy_in(&self, at: usize, bytes: &[u8]) {
        // SAFETY: see `Sync` above.
        self.1[at..].iter().zip(bytes).for_each(|(cell, &byte)| cell.with_mut(|cell| unsafe { *cell = byte }));
    }

    fn copy_out(&self, at: usize, target: &mut [u8]) {
        // SAFETY: see `Sync` above.
        self.1[at..].iter().zip(target).for_each(|(cell, byte)| *byte = cell.with(|cell| unsafe { *cell }));
    }
}

/// Returns the bytes, and whether the writer must be woken.
fn read(reader: &mut Reader, memory: &Checked) -> (Vec<u8>, bool) {
    let mut target = [0; 2];
    let (count, wakes) = reader.read(memory, &mut target).unwrap();
    (target[..count].to_vec(), wakes)
}

#[test]
fn bytes_arrive_whole_through_a_resize() {
    crate::model(|| {
        let (memory, mut reader) = (Arc::new(Checked::default()), Reader::default());
        let theirs = memory.clone();
        let sender = spawn(move || {
            let (mut writer, mut sent) = (Writer::new(1), 0);
            for _ in 0..2 {
                sent += writer.write(&*theirs, &[1, 2, 3][sent..]).unwrap();
                let _ = writer.publish(&*theirs);
                writer.resize(&*theirs, 2).unwrap();
            }
            sent
        });
        let mut received = read(&mut reader, &memory).0;
        let sent = sender.join().unwrap();
        received.extend(read(&mut reader, &memory).0);
        assert_eq!(received, [1, 2, 3][..sent]);
    });
}

#[test]
fn a_sleeping_reader_is_woken() {
    crate::model(|| {
        let (memory, mut reader) = (Arc::new(Checked::default()), Reader::default());
        reader.stay_awake(&*memory);
        let theirs = memory.clone();
        let sender = spawn(move || {
            let mut writer = Writer::new(1);
            writer.write(&*theirs, &[1]).unwrap();
            writer.publish(&*theirs)
        });
        let sleeps = reader.sleep(&*memory).unwrap();
        assert!(sender.join().unwrap() || !sleeps, "it sleeps for ever");
    });
}

#[test]
fn a_sleeping_writer_is_woken() {
    crate::model(|| {
        let (memory, mut reader, mut writer) = (Arc::new(Checked::default()), Reader::default(), Writer::new(1));
        writer.write(&*memory, &[1]).unwrap();
        let _ = writer.publish(&*memory);
        // This uses up the request that zeroed memory starts with.
        assert_eq!(read(&mut reader, &memory), (vec![1], true));
        assert_eq!(writer.write(&*memory, &[2, 3]), Ok(1));
        let _ = writer.publish(&*memory);
        let theirs = memory.clone();
        let receiver = spawn(move || read(&mut reader, &theirs).1);
        let sleeps = writer.sleep(&*memory).unwrap();
        assert!(receiver.join().unwrap() || !sleeps, "it sleeps for ever");
    });
}
