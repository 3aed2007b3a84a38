//! The engine against plain blocking sockets, with an event loop and without.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use net_queue_engine::{Admission, Body, Descriptor, End, Engine, Event, Id, Watcher};
use net_queue_frame::{Encoder, Limits};

const LIMITS: Limits = Limits { frame_size: 1 << 23, block_size: 1 << 30 };
const PATIENCE: Duration = Duration::from_secs(60);

type Hook = Box<dyn Fn() + Send>;

/// Shared bytes, with a function to run whenever an I/O thread reads them.
struct Part {
    bytes: Arc<Vec<u8>>,
    on_io_thread: Option<Hook>,
}

impl AsRef<[u8]> for Part {
    fn as_ref(&self) -> &[u8] {
        if let Some(hook) = self.on_io_thread.as_ref().filter(|_| thread::current().name() == Some("net-queue-io")) {
            hook();
        }
        &self.bytes
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Path {
    EventLoop,
    Thread,
    /// An event loop that can watch no socket.
    Refusing,
}

/// The connections that the event loop watches. `Rig::next` reports them all as readable, which is allowed.
#[derive(Clone)]
struct Watched(Rc<RefCell<BTreeMap<Id, Descriptor>>>, Path);

impl Watcher for Watched {
    fn start(&mut self, id: Id, socket: Descriptor) -> bool {
        self.0.borrow_mut().extend((self.1 == Path::EventLoop).then_some((id, socket)));
        self.1 == Path::EventLoop
    }

    fn stop(&mut self, id: Id) {
        self.0.borrow_mut().remove(&id);
    }

    fn remove(&mut self, id: Id) {
        self.stop(id);
    }
}

struct Rig {
    engine: Engine<Part>,
    woken: Receiver<()>,
    watched: Watched,
}

impl Rig {
    fn new(workers: usize, path: Path) -> Self {
        let ((wake, woken), watched) = (channel(), Watched(Rc::default(), path));
        let watcher = (path != Path::Thread).then(|| Box::new(watched.clone()) as _);
        Self { engine: Engine::new(workers, watcher, move || _ = wake.send(())).unwrap(), woken, watched }
    }

    fn next(&mut self) -> (Id, Event) {
        let start = Instant::now();
        loop {
            if let Some(event) = self.engine.next_event(|_| true) {
                return event;
            }
            assert!(start.elapsed() < PATIENCE, "no event came");
            if self.woken.recv_timeout(Duration::from_micros(200)).is_ok() {
                self.engine.collect();
            }
            self.watched.0.borrow().keys().for_each(|&id| self.engine.readable(id));
        }
    }

    fn is_watched(&self, id: Id) -> bool {
        self.watched.0.borrow().contains_key(&id)
    }

    /// Waits until the I/O thread has given a connection back.
    fn await_return(&mut self, id: Id) {
        while !self.is_watched(id) {
            self.woken.recv_timeout(PATIENCE).expect("the connection comes back");
            self.engine.collect();
        }
    }

    /// Sends bulk, and returns once the I/O thread is reading it. The thread stays there until `release` is set.
    fn stall(&mut self, id: Id, release: &Arc<AtomicBool>) -> Arc<Vec<u8>> {
        let (bytes, (enter, entered), release) = (Arc::new(vec![0; 1 << 20]), channel(), Arc::clone(release));
        let stall = move || {
            let _ = enter.send(());
            let start = Instant::now();
            while !release.load(SeqCst) && start.elapsed() < PATIENCE {
                thread::sleep(Duration::from_millis(1));
            }
        };
        self.send(id, &bytes, Some(Box::new(stall)));
        entered.recv_timeout(PATIENCE).unwrap();
        bytes
    }

    /// An admitted connection, and the socket at its other end.
    fn link(&mut self, heartbeat: Option<Duration>) -> (Id, TcpStream) {
        let (listener, address) = self.engine.listen(([127, 0, 0, 1], 0).into()).unwrap();
        let mut peer = TcpStream::connect(address).unwrap();
        peer.set_read_timeout(Some(PATIENCE)).unwrap();
        peer.set_nodelay(true).unwrap();
        peer.write_all(&frame(1, b"")).unwrap();
        assert!(matches!(self.next().1, Event::Acceptable));
        let (id, _) = self.engine.accept(listener, None).unwrap().unwrap();
        self.engine.destroy(listener);
        assert!(matches!(self.next().1, Event::Frame { kind: 1, .. }));
        self.engine.admit(id, Admission { limits: LIMITS, heartbeat, report_every: 1 });
        (id, peer)
    }

    fn send(&mut self, id: Id, bytes: &Arc<Vec<u8>>, on_io_thread: Option<Hook>) {
        let mut frames = Encoder::default();
        frames.header(4, bytes.len() as u64);
        frames.refer(Part { bytes: Arc::clone(bytes), on_io_thread });
        self.engine.send(id, frames);
    }
}

fn frame(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&(u64::from(kind) << 56 | payload.len() as u64).to_be_bytes(), payload].concat()
}

fn read_frame(peer: &mut TcpStream) -> (u8, Vec<u8>) {
    let mut header = [0; 8];
    peer.read_exact(&mut header).unwrap();
    let mut payload = vec![0; (u64::from_be_bytes(header) << 8 >> 8) as usize];
    peer.read_exact(&mut payload).unwrap();
    (header[0], payload)
}

fn inline_and_threaded_writes_keep_their_order(path: Path) {
    let mut rig = Rig::new(2, path);
    let (id, mut peer) = rig.link(None);
    let size = |index: usize| if index.is_multiple_of(50) { 500_000 } else { index % 90 };
    let reader =
        thread::spawn(move || (0..5000).all(|index| read_frame(&mut peer).1 == vec![index as u8; size(index)]));
    for index in 0..5000 {
        rig.send(id, &Arc::new(vec![index as u8; size(index)]), None);
    }
    assert!(reader.join().unwrap());
}

fn frames_keep_their_order_while_the_connection_changes_hands(path: Path) {
    let mut rig = Rig::new(1, path);
    let (id, mut peer) = rig.link(Some(Duration::from_millis(1)));
    let writer = thread::spawn(move || {
        (0..30_000_u32).for_each(|index| peer.write_all(&frame(4, &index.to_be_bytes())).unwrap());
        peer
    });
    for index in 0..30_000_u32 {
        if index % 7 == 0 {
            rig.engine.pause(id, false);
        } else if !rig.engine.has_events() {
            rig.engine.poll(id, Duration::from_micros(100));
        }
        let Event::Frame { body: Body::Short(bytes), .. } = rig.next().1 else { panic!("not a short frame") };
        assert_eq!(bytes, index.to_be_bytes());
    }
    writer.join().unwrap();
}

fn heartbeats_go_on_while_the_caller_stays_away(path: Path) {
    let mut rig = Rig::new(1, path);
    let (_, mut peer) = rig.link(Some(Duration::from_millis(10)));
    peer.write_all(&frame(4, b"x")).unwrap();
    assert!(matches!(rig.next().1, Event::Frame { kind: 4, .. }));
    assert!((0..5).all(|_| read_frame(&mut peer).0 == 7));
}

fn destroy_lets_go_of_every_part(path: Path) {
    let mut rig = Rig::new(1, path);
    let (id, _peer) = rig.link(None);
    let bytes = Arc::new(vec![0; 4 << 20]);
    (0..20).for_each(|_| rig.send(id, &bytes, None));
    assert!(matches!(rig.next().1, Event::Written(_)));
    rig.engine.destroy(id);
    // Any command still in the ring is dropped unread, at the latest with the engine.
    drop(rig);
    assert_eq!(Arc::strong_count(&bytes), 1);
}

fn reading_stops_while_the_caller_takes_nothing(path: Path) {
    let mut rig = Rig::new(1, path);
    let (id, mut peer) = rig.link(None);
    let (blocked, told) = channel();
    let writer = thread::spawn(move || {
        let bytes = frame(4, &[1; 100_000]).repeat(1000);
        let mut rest = &bytes[..];
        peer.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
        while !rest.is_empty() {
            match peer.write(rest) {
                Ok(count) => rest = &rest[count..],
                Err(_) => _ = blocked.send(()),
            }
        }
    });
    told.recv_timeout(PATIENCE).unwrap();
    assert!(rig.engine.counters(id).received < 10 << 20);
    assert!((0..1000).all(|_| matches!(rig.next().1, Event::Frame { body: Body::Long(_, 100_000), .. })));
    assert!(rig.engine.counters(id).copied < 10_000, "only headers are copied");
    writer.join().unwrap();
}

fn many_busy_connections_share_one_read_ahead_and_none_is_forgotten(path: Path) {
    let mut rig = Rig::new(1, path);
    let (ids, mut peers): (Vec<_>, Vec<_>) = (0..30).map(|_| rig.link(None)).unzip();
    let (quiet, mut quiet_peer) = rig.link(None);
    let bytes = frame(4, &[1; 50_000]).repeat(1000);
    let mut sent = 0;
    for peer in &mut peers {
        peer.set_write_timeout(Some(Duration::from_millis(20))).unwrap();
        sent += peer.write(&bytes).unwrap() / 50_008;
    }
    let received: u64 = ids.iter().map(|&id| rig.engine.counters(id).received).sum();
    assert!(received < 10 << 20, "{received}");

    assert!(!rig.engine.has_input(quiet));
    quiet_peer.write_all(&frame(4, b"x")).unwrap();
    let found = (0..=sent).filter(|_| rig.next().0 == quiet).count();
    assert_eq!(found, 1, "every frame comes, and the short one once");
    assert!(!rig.engine.has_input(quiet));
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_write_does_not_cut_off_the_last_words_of_a_connection_that_waits_its_turn() {
    let mut rig = Rig::new(1, Path::Thread);
    let ((_, mut flood), (id, mut peer)) = (rig.link(None), rig.link(None));
    // This opens the receive window, so that the last words fit in it unread.
    peer.write_all(&frame(4, &[0; 4 << 20])).unwrap();
    assert!(matches!(rig.next().1, Event::Frame { .. }));
    flood.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
    assert!(flood.write_all(&frame(4, &[1; 100_000]).repeat(1000)).is_err());
    // Empty frames count for far more than their bytes: these take two visits.
    peer.write_all(&frame(4, b"").repeat(10_000)).unwrap();
    while !rig.engine.has_input(id) {
        thread::yield_now();
    }
    drop(peer);
    let bytes = Arc::new(vec![0; 4 << 20]);
    (0..4).for_each(|_| rig.send(id, &bytes, None));
    // Nothing tells of the failed write while the connection waits. Too short a pause can only hide the fault.
    thread::sleep(Duration::from_millis(50));
    let events = std::iter::repeat_with(|| rig.next()).filter(|(from, _)| *from == id).map(|(_, event)| event);
    let before_end = events.take_while(|event| !matches!(event, Event::Ended(_)));
    assert_eq!(before_end.filter(|event| matches!(event, Event::Frame { .. })).count(), 10_000);
}

fn a_panic_on_an_io_thread_ends_one_connection(path: Path) {
    let mut rig = Rig::new(1, path);
    let ((doomed, _peer), (other, mut peer)) = (rig.link(None), rig.link(None));
    rig.send(doomed, &Arc::new(vec![0; 1 << 20]), Some(Box::new(|| panic!("planted"))));
    assert!(matches!(rig.next(), (id, Event::Ended(End::Panic(text))) if id == doomed && text == "planted"));
    rig.send(other, &Arc::new(vec![5; 1 << 20]), None);
    assert_eq!(read_frame(&mut peer).1, vec![5; 1 << 20]);
    assert_eq!(rig.engine.failure(), None);
}

fn a_trickle_inside_a_long_frame_is_counted_and_its_last_byte_is_not_waited_for(path: Path) {
    let mut rig = Rig::new(1, path);
    let (id, mut peer) = rig.link(Some(Duration::from_millis(10)));
    let bytes = [frame(4, &[1; 500_000]), frame(4, b"x")].concat();
    let (before, mut sent) = (rig.engine.counters(id).received, 0);
    for end in [100, 200, 300, 499_999, bytes.len()] {
        peer.write_all(&bytes[sent..end]).unwrap();
        sent = end;
        let start = Instant::now();
        while rig.engine.counters(id).received < before + sent as u64 {
            assert!(start.elapsed() < PATIENCE, "{sent} bytes were never read");
            thread::yield_now();
        }
    }
    assert!(matches!(rig.next().1, Event::Frame { body: Body::Long(_, 500_000), .. }));
    assert!(matches!(rig.next().1, Event::Frame { body: Body::Short(_), .. }));
}

fn a_long_frame_is_announced_though_the_one_behind_it_stalls(path: Path) {
    let mut rig = Rig::new(1, path);
    let (_, mut peer) = rig.link(None);
    let long = frame(4, &[1; 40_000]);
    for _ in 0..3 {
        peer.write_all(&[&long[..], &long[..100]].concat()).unwrap();
        assert!(matches!(rig.next().1, Event::Frame { body: Body::Long(_, 40_000), .. }));
        peer.write_all(&long[100..]).unwrap();
        assert!(matches!(rig.next().1, Event::Frame { body: Body::Long(_, 40_000), .. }));
    }
}

fn little_of_a_long_frame_is_copied_behind_short_ones(path: Path) {
    let mut rig = Rig::new(1, path);
    let (id, mut peer) = rig.link(None);
    let payload: Vec<u8> = (0..100_000_u32).map(|index| (index % 251) as u8).collect();
    for _ in 0..10 {
        peer.write_all(&frame(4, b"x")).unwrap();
        assert!(matches!(rig.next().1, Event::Frame { body: Body::Short(_), .. }));
        peer.write_all(&frame(4, &payload)).unwrap();
        let Event::Frame { body: Body::Long(block, length), .. } = rig.next().1 else { panic!("not a long frame") };
        // SAFETY: the event has reported these bytes, and `block` keeps them alive.
        assert!(unsafe { std::slice::from_raw_parts(block.start(), length) } == payload);
    }
    assert!(rig.engine.counters(id).copied < 10 * 600);
}

fn destroy_waits_out_the_grace_period_of_a_connection_in_use(path: Path) {
    let mut rig = Rig::new(1, path);
    let ((id, _peer), release) = (rig.link(None), Arc::new(AtomicBool::new(false)));
    let bytes = rig.stall(id, &release);
    thread::scope(|scope| {
        // Nothing tells that `destroy` is waiting. Too short a pause can only hide the fault.
        scope.spawn(|| {
            thread::sleep(Duration::from_millis(50));
            release.store(true, SeqCst);
        });
        rig.engine.destroy(id);
        assert!(release.load(SeqCst), "destroy returned while the I/O thread was reading a part");
    });
    assert_eq!((Arc::strong_count(&bytes), rig.engine.unreclaimed()), (1, 0));
}

#[test]
fn an_idle_connection_closes_at_once_and_is_freed_after_a_grace_period() {
    let mut rig = Rig::new(1, Path::EventLoop);
    let ((idle, mut peer), (busy, _peer), release) = (rig.link(None), rig.link(None), Arc::new(AtomicBool::new(false)));
    rig.stall(busy, &release);
    rig.engine.destroy(idle);
    assert_eq!(peer.read(&mut [0]).unwrap(), 0);
    rig.engine.collect();
    assert_eq!(rig.engine.unreclaimed(), 1, "the I/O thread has not been quiescent");
    release.store(true, SeqCst);
    assert!(matches!(rig.next().1, Event::Written(_)));
    rig.engine.collect();
    assert_eq!(rig.engine.unreclaimed(), 0);
}

#[test]
fn light_traffic_needs_no_io_thread() {
    let mut rig = Rig::new(1, Path::EventLoop);
    let ((id, mut peer), (busy, _peer), release) = (rig.link(None), rig.link(None), Arc::new(AtomicBool::new(false)));
    rig.await_return(id);
    rig.stall(busy, &release);
    for index in 0..100 {
        rig.send(id, &Arc::new(vec![index; 64]), None);
        let (kind, payload) = read_frame(&mut peer);
        peer.write_all(&frame(kind, &payload)).unwrap();
        assert!(matches!(rig.next().1, Event::Frame { body: Body::Short(bytes), .. } if bytes == [index; 64]));
    }
    release.store(true, SeqCst);
}

#[test]
fn a_long_frame_goes_to_the_io_thread_and_the_connection_comes_back() {
    let mut rig = Rig::new(1, Path::EventLoop);
    let (id, mut peer) = rig.link(None);
    let long = frame(4, &[1; 1 << 20]);
    rig.await_return(id);
    peer.write_all(&long[..100]).unwrap();
    while rig.is_watched(id) {
        assert!(!rig.engine.poll(id, Duration::ZERO));
    }
    peer.write_all(&long[100..]).unwrap();
    assert!(matches!(rig.next().1, Event::Frame { body: Body::Long(..), .. }));
    rig.await_return(id);
}

#[cfg(all(target_os = "linux", not(feature = "portable")))]
#[test]
fn a_link_that_is_admitted_again_keeps_little_unsent() {
    let mut rig = Rig::new(1, Path::EventLoop);
    let (id, _peer) = rig.link(None);
    rig.await_return(id);
    // SAFETY: the socket is open until the rig is dropped.
    let socket = unsafe { std::os::fd::BorrowedFd::borrow_raw(rig.watched.0.borrow()[&id]) };
    let limit = || socket2::SockRef::from(&socket).tcp_notsent_lowat().unwrap();
    assert_eq!(limit(), 0);
    rig.engine.admit(id, Admission { limits: LIMITS, heartbeat: None, report_every: 1 });
    let start = Instant::now();
    while limit() != 128 << 10 {
        assert!(start.elapsed() < PATIENCE, "the limit was never set");
        thread::yield_now();
    }
}

#[test]
fn the_io_thread_watches_a_socket_that_the_event_loop_cannot() {
    frames_keep_their_order_while_the_connection_changes_hands(Path::Refusing);
}

macro_rules! on_both_paths {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn event_loop() {
                super::$test(super::Path::EventLoop);
            }

            #[test]
            fn thread() {
                super::$test(super::Path::Thread);
            }
        }
    )*};
}

on_both_paths!(
    inline_and_threaded_writes_keep_their_order,
    frames_keep_their_order_while_the_connection_changes_hands,
    heartbeats_go_on_while_the_caller_stays_away,
    destroy_lets_go_of_every_part,
    reading_stops_while_the_caller_takes_nothing,
    many_busy_connections_share_one_read_ahead_and_none_is_forgotten,
    a_panic_on_an_io_thread_ends_one_connection,
    a_trickle_inside_a_long_frame_is_counted_and_its_last_byte_is_not_waited_for,
    a_long_frame_is_announced_though_the_one_behind_it_stalls,
    little_of_a_long_frame_is_copied_behind_short_ones,
    destroy_waits_out_the_grace_period_of_a_connection_in_use,
);
