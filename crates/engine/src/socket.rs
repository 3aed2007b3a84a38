//! Opens sockets and sets their options.

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use socket2::{Domain, SockRef, Socket, Type};

pub const BACKLOG: i32 = 4096;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Tcp,
    Unix,
    /// A Unix socket whose bytes move to shared memory, if the peer's do.
    Sharing,
}

impl Kind {
    pub fn unix(shares_memory: bool) -> Self {
        if shares_memory { Self::Sharing } else { Self::Unix }
    }
}

/// The system's name for an open socket.
#[cfg(unix)]
pub type Descriptor = std::os::fd::RawFd;
/// The system's name for an open socket.
#[cfg(windows)]
pub type Descriptor = std::os::windows::io::RawSocket;

pub fn descriptor(socket: &TcpStream) -> Descriptor {
    #[cfg(unix)]
    return std::os::fd::AsRawFd::as_raw_fd(socket);
    #[cfg(windows)]
    return std::os::windows::io::AsRawSocket::as_raw_socket(socket);
}

/// Whether bytes wait to be read. It takes none, so any thread may ask.
///
/// # Safety
/// The socket stays open during the call.
pub unsafe fn has_input(socket: Descriptor) -> bool {
    #[cfg(unix)]
    use std::os::fd::BorrowedFd as Borrowed;
    #[cfg(windows)]
    use std::os::windows::io::BorrowedSocket as Borrowed;
    // SAFETY: the caller's promise.
    let socket = unsafe { Borrowed::borrow_raw(socket) };
    SockRef::from(&socket).peek(&mut [MaybeUninit::uninit()]).is_ok_and(|count| count > 0)
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = open(address)?;
    // On Windows this option would let a second server take the port.
    socket.set_reuse_address(cfg!(unix))?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(TcpListener::from_std(socket.into()))
}

/// Starts connecting. The socket becomes writable when that has ended, either way.
pub fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = open(address)?;
    match socket.connect(&address.into()) {
        Err(error) if !is_under_way(&error) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

/// Returns whether a socket from [`connect`] has connected, and if so tunes it.
pub fn finish_connecting(socket: &TcpStream) -> io::Result<bool> {
    if let Some(error) = socket.take_error()? {
        return Err(error);
    }
    match socket.peer_addr() {
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(false),
        Err(error) => Err(error),
        // Retrying a free port of the ephemeral range sooner or later connects a socket to itself.
        Ok(peer) if peer == socket.local_addr()? => {
            // Closing with a reset leaves no TIME_WAIT, which would keep the server from binding the port.
            SockRef::from(socket).set_linger(Some(Duration::ZERO))?;
            Err(ErrorKind::ConnectionRefused.into())
        }
        Ok(_) => tune(socket).map(|()| true),
    }
}

/// Sets the options of a socket that has just connected.
pub fn tune(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    if stays_on_host(socket.local_addr()?.ip(), socket.peer_addr()?.ip()) {
        stop_pacing(&SockRef::from(socket));
    }
    Ok(())
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    // Once BBR has seen a handshake, some pacing outlives it. So where the address tells, the choice is made before.
    if address.ip().to_canonical().is_loopback() {
        stop_pacing(&socket);
    }
    Ok(socket)
}

#[cfg(unix)]
fn is_under_way(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EINPROGRESS)
}

#[cfg(not(unix))]
fn is_under_way(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock
}

fn stays_on_host(local: IpAddr, peer: IpAddr) -> bool {
    peer == local || peer.to_canonical().is_loopback()
}

/// Inside one host there is no network to congest. Where the system's default is BBR, which spaces segments out with a
/// timer each, Reno takes half the processor time. Every kernel has it, and lets any process choose it.
#[cfg(all(target_os = "linux", not(feature = "portable")))]
fn stop_pacing(socket: &Socket) {
    // A sandbox may refuse, which costs only speed.
    let _ = socket.set_tcp_congestion(b"reno");
}

#[cfg(any(not(target_os = "linux"), feature = "portable"))]
fn stop_pacing(_: &Socket) {}

#[cfg(all(target_os = "linux", not(feature = "portable")))]
pub fn set_low_water(socket: &TcpStream, bytes: usize) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    let value = bytes as libc::c_int;
    let (pointer, length) = ((&raw const value).cast(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the descriptor is open, and the pointer and the length describe `value`, which outlives the call.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_RCVLOWAT, pointer, length) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Only Linux is known to grow the receive buffer to fit, and to report readiness when the mark is lowered.
#[cfg(any(not(target_os = "linux"), feature = "portable"))]
pub fn set_low_water(_: &TcpStream, _: usize) -> io::Result<()> {
    Ok(())
}

/// Has the kernel take no more while so many bytes wait to be sent. Only Linux is asked.
pub fn limit_unsent(_socket: &TcpStream, _bytes: u32) {
    // A refusal costs only latency.
    #[cfg(all(target_os = "linux", not(feature = "portable")))]
    let _ = SockRef::from(_socket).set_tcp_notsent_lowat(_bytes);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_link_inside_the_host_leaves_the_systems_congestion_control() {
        let stays = |local: &str, peer: &str| stays_on_host(local.parse().unwrap(), peer.parse().unwrap());
        assert!(stays("127.0.0.1", "127.0.0.2") && stays("::1", "::1") && stays("192.0.2.1", "192.0.2.1"));
        assert!(stays("::ffff:127.0.0.2", "::ffff:127.0.0.1"));
        assert!(!stays("192.0.2.1", "192.0.2.2") && !stays("2001:db8::1", "2001:db8::2"));
    }

    #[cfg(all(target_os = "linux", not(feature = "portable")))]
    #[test]
    fn links_inside_the_host_use_reno() {
        let is_reno = |socket: SockRef| socket.tcp_congestion().unwrap().starts_with(b"reno");
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let address = listener.local_addr().unwrap();
        assert!(is_reno(SockRef::from(&listener)) && is_reno(SockRef::from(&connect(address).unwrap())));
        let late = TcpStream::from_std(std::net::TcpStream::connect(address).unwrap());
        tune(&late).unwrap();
        assert!(is_reno(SockRef::from(&late)) && late.nodelay().unwrap());
    }
}
