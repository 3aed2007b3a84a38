//! Socket options.

use std::io;
use std::net::IpAddr;

use mio::net::TcpStream;

/// Sets the options of a socket that has just connected.
pub fn tune(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    if stays_on_host(socket.local_addr()?.ip(), socket.peer_addr()?.ip()) {
        stop_pacing(socket);
    }
    Ok(())
}

fn stays_on_host(local: IpAddr, peer: IpAddr) -> bool {
    peer == local || peer.to_canonical().is_loopback()
}

/// Inside one host there is no network to congest. Where the system's default is BBR, which spaces segments out with a
/// timer each, Reno takes half the processor time. Every kernel has it, and lets any process choose it.
#[cfg(all(target_os = "linux", not(feature = "portable")))]
fn stop_pacing(socket: &TcpStream) {
    // A sandbox may refuse, which costs only speed.
    let _ = socket2::SockRef::from(socket).set_tcp_congestion(b"reno");
}

#[cfg(any(not(target_os = "linux"), feature = "portable"))]
fn stop_pacing(_: &TcpStream) {}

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
    fn a_loopback_socket_is_not_paced() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::from_std(std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap());
        tune(&socket).unwrap();
        assert!(socket2::SockRef::from(&socket).tcp_congestion().unwrap().starts_with(b"reno"));
        assert!(socket.nodelay().unwrap());
    }
}
